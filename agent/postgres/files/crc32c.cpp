#include "postgres/files/crc32c.h"

#include <array>

namespace efm::postgres {
namespace {

constexpr std::uint32_t castagnoli_polynomial = 0x82F63B78;
constexpr std::size_t crc_stride = 8;

// crc_tables[n][byte] is what that byte contributes if n more follow it.
constexpr auto crc_tables = [] {
  std::array<std::array<std::uint32_t, 256>, crc_stride> tables{};
  for (std::uint32_t byte = 0; byte < 256; ++byte) {
    std::uint32_t crc = byte;
    for (auto& table : tables) {
      for (int bit = 0; bit < 8; ++bit) {
        crc = (crc >> 1U) ^ ((crc & 1U) != 0 ? castagnoli_polynomial : 0);
      }
      table[byte] = crc;
    }
  }
  return tables;
}();

}  // namespace

// After a crash, gigabytes of WAL can pass through here, so it takes eight bytes in a step.
std::uint32_t crc32c(std::string_view bytes, std::uint32_t previous) {
  std::uint32_t crc = ~previous;
  for (; bytes.size() >= crc_stride; bytes.remove_prefix(crc_stride)) {
    const auto share = [&](std::size_t at, std::uint32_t carried = 0) {
      return crc_tables[crc_stride - 1 - at][(static_cast<unsigned char>(bytes[at]) ^ carried) & 0xFFU];
    };
    crc = share(4) ^ share(5) ^ share(6) ^ share(7) ^ share(0, crc) ^ share(1, crc >> 8U) ^ share(2, crc >> 16U) ^
          share(3, crc >> 24U);
  }
  for (const char byte : bytes) {
    crc = (crc >> 8U) ^ crc_tables[0][(static_cast<unsigned char>(byte) ^ crc) & 0xFFU];
  }
  return ~crc;
}

}  // namespace efm::postgres
