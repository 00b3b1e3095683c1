#pragma once

#include <cstdint>
#include <string_view>

namespace efm::host {

// zlib's CRC-32. Pass an earlier result as `previous` to continue it.
std::uint32_t checksum(std::string_view bytes, std::uint32_t previous = 0);

}  // namespace efm::host
