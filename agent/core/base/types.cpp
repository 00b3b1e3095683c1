#include "core/base/types.h"

#include <fmt/format.h>

#include "core/base/text.h"

namespace efm {

std::string to_string(Lsn lsn) {
  const auto value = static_cast<std::uint64_t>(lsn);
  return fmt::format("{:X}/{:X}", value >> 32U, value & 0xFFFFFFFFU);
}

std::optional<Lsn> parse_lsn(std::string_view text) {
  const auto slash = text.find('/');
  if (slash == std::string_view::npos) {
    return std::nullopt;
  }
  const auto high = to_number<std::uint32_t>(text.substr(0, slash), 16);
  const auto low = to_number<std::uint32_t>(text.substr(slash + 1), 16);
  if (!high || !low) {
    return std::nullopt;
  }
  return Lsn{(std::uint64_t{*high} << 32U) | *low};
}

std::uint64_t wal_distance(Lsn behind, Lsn ahead) {
  return behind < ahead ? static_cast<std::uint64_t>(ahead) - static_cast<std::uint64_t>(behind) : 0;
}

std::string to_string(Duration duration) {
  if (duration < std::chrono::seconds{1}) {
    return fmt::format("{}ms", duration.count());
  }
  return fmt::format("{}s", std::chrono::duration<double>{duration}.count());
}

std::string to_string(const NodeSet& nodes) {
  return fmt::format("{}", fmt::join(nodes, ", "));
}

}  // namespace efm
