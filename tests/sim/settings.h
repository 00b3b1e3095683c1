// What the environment says of a run's size.
#pragma once

#include <cstdint>
#include <cstdlib>
#include <string>

namespace efm::sim {

inline std::uint64_t number_from_environment(const char* name, std::uint64_t otherwise) {
  const char* value = std::getenv(name);
  return value != nullptr ? std::stoull(value) : otherwise;
}

}  // namespace efm::sim
