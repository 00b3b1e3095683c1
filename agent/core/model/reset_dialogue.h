// The language in which a user talks to a controller that has no driver: "send off {port}\r | expect Plug is off".
#pragma once

#include <map>
#include <string>
#include <string_view>
#include <vector>

namespace efm::core {

struct Utterance {
  bool is_expected = false;  // Otherwise it is sent.
  std::string bytes;

  bool operator==(const Utterance&) const = default;
};

using Dialogue = std::vector<Utterance>;

// Resolves escapes, and {NAME} from `parameters`. A dialogue that is not empty ends in an answer that no echo can give.
// Throws std::invalid_argument, whose text completes "the dialogue ..." and repeats nothing of it.
Dialogue parse_dialogue(std::string_view text, const std::map<std::string, std::string>& parameters);

}  // namespace efm::core
