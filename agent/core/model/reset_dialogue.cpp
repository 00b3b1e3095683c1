#include "core/model/reset_dialogue.h"

#include <algorithm>
#include <stdexcept>

#include "core/base/text.h"

namespace efm::core {
namespace {

std::string_view without_outer_spaces(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(' '), text.size()));
  return text.substr(0, text.find_last_not_of(' ') + 1);
}

// `rest` begins after the backslash.
char take_escape(std::string_view& rest) {
  constexpr std::string_view letters = "rnt\\";
  constexpr std::string_view meanings = "\r\n\t\\";
  if (const auto index = rest.empty() ? std::string_view::npos : letters.find(rest.front());
      index != std::string_view::npos) {
    rest.remove_prefix(1);
    return meanings[index];
  }
  constexpr int hexadecimal = 16;
  const bool is_hex_escape = rest.size() >= 3 && rest.front() == 'x';
  const auto code = is_hex_escape ? to_number<unsigned char>(rest.substr(1, 2), hexadecimal) : std::nullopt;
  if (!code) {
    throw std::invalid_argument{R"(has an escape other than \r, \n, \t, \\ and \xNN)"};
  }
  rest.remove_prefix(3);
  return static_cast<char>(*code);
}

// `rest` begins after the opening brace.
const std::string& take_placeholder(std::string_view& rest, const std::map<std::string, std::string>& parameters) {
  const auto end = rest.find('}');
  const auto found = parameters.find(std::string{rest.substr(0, end)});
  if (end == std::string_view::npos || found == parameters.end()) {
    throw std::invalid_argument{"has a {NAME} that is no attribute of the device"};
  }
  rest.remove_prefix(end + 1);
  return found->second;
}

Utterance parse_utterance(std::string_view step, const std::map<std::string, std::string>& parameters) {
  Utterance utterance{.is_expected = step.starts_with("expect ")};
  if (!utterance.is_expected && !step.starts_with("send ")) {
    throw std::invalid_argument{"has a step that is neither \"send TEXT\" nor \"expect TEXT\""};
  }
  for (std::string_view rest = step.substr(step.find(' ') + 1); !rest.empty();) {
    const char letter = rest.front();
    rest.remove_prefix(1);
    if (letter == '{') {
      utterance.bytes += take_placeholder(rest, parameters);
    } else {
      utterance.bytes += letter == '\\' ? take_escape(rest) : letter;
    }
  }
  return utterance;
}

// A terminal changes line ends as it echoes them.
std::string without_line_ends(std::string text) {
  std::erase_if(text, [](char letter) { return letter == '\r' || letter == '\n'; });
  return text;
}

void require_proof(const Dialogue& dialogue) {
  std::string sent;
  bool sends = false;
  for (const Utterance& utterance : dialogue) {
    sends = sends || !utterance.is_expected;
    sent += utterance.is_expected ? "" : utterance.bytes;
  }
  if (!sends || !dialogue.back().is_expected) {
    throw std::invalid_argument{"must send something, and end by expecting the controller's answer"};
  }
  if (without_line_ends(sent).find(without_line_ends(dialogue.back().bytes)) != std::string::npos) {
    throw std::invalid_argument{"ends by expecting text that it sends itself, so an echo would pass for an answer"};
  }
}

}  // namespace

Dialogue parse_dialogue(std::string_view text, const std::map<std::string, std::string>& parameters) {
  Dialogue dialogue;
  while (!text.empty()) {
    const auto end = std::min(text.find('|'), text.size());
    dialogue.push_back(parse_utterance(without_outer_spaces(text.substr(0, end)), parameters));
    text.remove_prefix(std::min(end + 1, text.size()));
  }
  if (!dialogue.empty()) {
    require_proof(dialogue);
  }
  return dialogue;
}

}  // namespace efm::core
