#pragma once

#include <map>
#include <string>
#include <string_view>

namespace efm::notify {

// Each letter with the text that replaces it after a percent sign.
using Placeholders = std::map<char, std::string>;

// Other percent signs stay, and what is put in is not looked at again.
std::string substitute(std::string_view text, const Placeholders& placeholders);

}  // namespace efm::notify
