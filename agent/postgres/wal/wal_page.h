// A page of WAL, in the layout that versions 13 to 18 share.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

namespace efm::postgres {

inline constexpr std::uint64_t wal_page_bytes = 8192;

// Records begin at multiples of eight.
constexpr std::uint64_t align_record(std::uint64_t position) {
  return (position + 7) / 8 * 8;
}

struct WalPage {
  std::string_view bytes;
  std::size_t header_bytes = 0;
  std::uint32_t continued_bytes = 0;  // What is left of a record that began on an earlier page.
  bool drops_record = false;          // That record was cut off by a crash, and is void.

  // Whether a record ends at `offset`, or the page's first begins there.
  bool has_boundary_at(std::size_t offset) const;
};

// Empty unless `bytes` begin with the whole page for `address`. A recycled segment has pages with earlier addresses.
std::optional<WalPage> parse_wal_page(std::string_view bytes, std::uint64_t address);

}  // namespace efm::postgres
