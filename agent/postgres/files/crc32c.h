// The checksum of PostgreSQL's control file and WAL records.
#pragma once

#include <cstdint>
#include <string_view>

namespace efm::postgres {

// `previous` is the checksum of the bytes before these.
std::uint32_t crc32c(std::string_view bytes, std::uint32_t previous = 0);

}  // namespace efm::postgres
