// What PostgreSQL's control file and WAL have in common: fields in the machine's byte order.
#pragma once

#include <cstdint>
#include <cstring>
#include <string_view>

namespace efm::postgres {

template <typename Field>
Field field_at(std::string_view bytes, std::size_t offset) {
  Field field{};
  std::memcpy(&field, bytes.data() + offset, sizeof field);
  return field;
}

}  // namespace efm::postgres
