#pragma once

#include <cstdint>

namespace efm::core {

// Counts the changes of the record.
using Version = std::uint64_t;

}  // namespace efm::core
