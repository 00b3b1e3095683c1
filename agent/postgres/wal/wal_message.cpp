#include "postgres/wal/wal_message.h"

#include <fmt/core.h>

#include "core/base/text.h"

namespace efm::postgres {

std::string encode_wal_message(const WalMessage& message) {
  return fmt::format("{} {} {} {}\n", message.kind, message.number, message.place.timeline,
                     static_cast<std::uint64_t>(message.place.begin))
      .append(message.body);
}

std::optional<WalMessage> decode_wal_message(std::string_view text) {
  constexpr std::size_t max_header_bytes = 80;
  const std::size_t end = text.substr(0, max_header_bytes).find('\n');
  const auto words = split_at(' ', text.substr(0, end == std::string_view::npos ? 0 : end));
  if (words.size() != 4) {
    return std::nullopt;
  }
  const auto number = to_number<std::uint64_t>(words[1]);
  const auto timeline = to_number<std::uint32_t>(words[2]);
  const auto position = to_number<std::uint64_t>(words[3]);
  if (!number || !timeline || !position) {
    return std::nullopt;
  }
  return WalMessage{words[0], *number, {*timeline, Lsn{*position}}, text.substr(end + 1)};
}

}  // namespace efm::postgres
