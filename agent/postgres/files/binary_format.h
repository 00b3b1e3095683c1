// What PostgreSQL's control file and WAL have in common: fields in the machine's byte order, and their checksum.
#pragma once

#include <boost/crc.hpp>
#include <cstring>
#include <string_view>

namespace efm::postgres {

using Crc32c = boost::crc_optimal<32, 0x1EDC6F41, 0xFFFFFFFF, 0xFFFFFFFF, true, true>;

template <typename Field>
Field field_at(std::string_view bytes, std::size_t offset) {
  Field field{};
  std::memcpy(&field, bytes.data() + offset, sizeof field);
  return field;
}

}  // namespace efm::postgres
