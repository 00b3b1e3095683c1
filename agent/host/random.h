#pragma once

#include <cstdint>

namespace efm::host {

// From the kernel's generator, so fit for nonces.
std::uint64_t random_u64();

}  // namespace efm::host
