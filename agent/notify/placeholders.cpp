#include "notify/placeholders.h"

namespace efm::notify {

std::string substitute(std::string_view text, const Placeholders& placeholders) {
  std::string result;
  while (!text.empty()) {
    if (text.size() >= 2 && text[0] == '%' && placeholders.contains(text[1])) {
      result += placeholders.at(text[1]);
      text.remove_prefix(2);
    } else {
      result += text.front();
      text.remove_prefix(1);
    }
  }
  return result;
}

}  // namespace efm::notify
