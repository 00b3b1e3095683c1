// PostgreSQL's rules for the name of a replication slot.
#pragma once

#include <cstddef>
#include <string_view>

namespace efm::postgres {

constexpr std::size_t max_slot_name_bytes = 63;

inline bool has_only_slot_characters(std::string_view name) {
  return name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_") == std::string_view::npos;
}

}  // namespace efm::postgres
