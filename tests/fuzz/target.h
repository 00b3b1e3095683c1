// A fuzz target feeds any bytes to one parser. The parser may refuse them, in the way that its header promises.
#pragma once

#include <functional>
#include <stdexcept>
#include <string>
#include <string_view>
#include <vector>

namespace efm::fuzz {

struct Target {
  std::string name;
  // Whether the parser accepted the input. Any exception is a fault.
  std::function<bool(std::string_view input)> run;
  std::vector<std::string> seeds;  // The parser accepts each.
};

using Targets = std::vector<Target>;

Targets peer_targets();
Targets file_targets();
Targets postgres_targets();
Targets serial_targets();
Targets guard_targets();

Targets all_targets();

inline void require(bool holds, const char* promise) {
  if (!holds) {
    throw std::logic_error(promise);
  }
}

// Runs `parse`, and says whether it got by without throwing a Refusal.
template <typename Refusal>
bool is_accepted(const auto& parse) {
  try {
    parse();
    return true;
  } catch (const Refusal&) {
    return false;
  }
}

}  // namespace efm::fuzz
