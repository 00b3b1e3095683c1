#include "postgres/wal/wal_page.h"

#include "postgres/files/binary_format.h"

namespace efm::postgres {
namespace {

// Within XLogPageHeaderData.
namespace page_offset {
constexpr std::size_t flags = 2;
constexpr std::size_t address = 8;
constexpr std::size_t continued_bytes = 16;
constexpr std::size_t short_header_end = 24;
constexpr std::size_t long_header_end = 40;
}  // namespace page_offset

namespace page_flag {
constexpr unsigned continues_record = 0x1;
constexpr unsigned long_header = 0x2;
constexpr unsigned drops_record = 0x8;
}  // namespace page_flag

}  // namespace

bool WalPage::has_boundary_at(std::size_t offset) const {
  std::uint64_t boundary = align_record(header_bytes + continued_bytes);
  while (boundary < offset) {
    const auto length = field_at<std::uint32_t>(bytes, boundary);
    if (length == 0) {
      return false;
    }
    boundary = align_record(boundary + length);
  }
  return boundary == offset;
}

std::optional<WalPage> parse_wal_page(std::string_view bytes, std::uint64_t address) {
  if (bytes.size() < wal_page_bytes || field_at<std::uint64_t>(bytes, page_offset::address) != address) {
    return std::nullopt;
  }
  const unsigned flags = field_at<std::uint16_t>(bytes, page_offset::flags);
  const bool continues_record = (flags & page_flag::continues_record) != 0;
  return WalPage{.bytes = bytes.substr(0, wal_page_bytes),
                 .header_bytes = (flags & page_flag::long_header) != 0 ? page_offset::long_header_end
                                                                       : page_offset::short_header_end,
                 .continued_bytes = continues_record ? field_at<std::uint32_t>(bytes, page_offset::continued_bytes) : 0,
                 .drops_record = (flags & page_flag::drops_record) != 0};
}

}  // namespace efm::postgres
