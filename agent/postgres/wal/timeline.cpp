#include "postgres/wal/timeline.h"

#include <fmt/core.h>

#include <stdexcept>

#include "core/base/text.h"
#include "host/text.h"

namespace efm::postgres {

Lineage lineage_of(std::uint32_t timeline, std::string_view history, Lsn position) {
  Lineage lineage;
  Lsn begin{};
  for (const std::string_view line : split_at('\n', history)) {
    const std::vector<std::string> words = host::split_words(line);
    if (words.empty() || words.front().starts_with('#')) {
      continue;
    }
    const auto ancestor = to_number<std::uint32_t>(words.front());
    const auto end = words.size() > 1 ? parse_lsn(words[1]) : std::nullopt;
    if (!ancestor || !end) {
      throw std::runtime_error(fmt::format("the history file {} is damaged", history_file_name(timeline)));
    }
    if (position <= *end) {
      timeline = *ancestor;
      break;
    }
    lineage.push_back({.timeline = *ancestor, .begin = begin, .end = *end});
    begin = *end;
  }
  lineage.push_back({.timeline = timeline, .begin = begin, .end = position});
  return lineage;
}

std::optional<TimelineSpan> last_shared_span(const Lineage& ours, const Lineage& theirs) {
  // Two promotions can pick the same number, so a timeline is known by its number and its beginning.
  std::optional<TimelineSpan> shared;
  for (std::size_t index = 0; index < std::min(ours.size(), theirs.size()); ++index) {
    if (ours[index].timeline != theirs[index].timeline || ours[index].begin != theirs[index].begin) {
      break;
    }
    shared = ours[index].end < theirs[index].end ? ours[index] : theirs[index];
  }
  return shared;
}

std::optional<Lsn> find_fork(const Lineage& ours, const Lineage& theirs) {
  const Lsn shared = last_shared_span(ours, theirs).value_or(TimelineSpan{}).end;
  return ours.back().end > shared && theirs.back().end > shared ? std::optional(shared) : std::nullopt;
}

std::string history_file_name(std::uint32_t timeline) {
  return fmt::format("{:08X}.history", timeline);
}

std::optional<Segment> parse_segment_name(std::string_view name, std::uint32_t segment_bytes) {
  constexpr std::size_t digits = 8;
  if (name.size() != 3 * digits) {
    return std::nullopt;
  }
  const auto timeline = to_number<std::uint32_t>(name.substr(0, digits), 16);
  const auto high = to_number<std::uint64_t>(name.substr(digits, digits), 16);
  const auto low = to_number<std::uint64_t>(name.substr(2 * digits), 16);
  if (!timeline || !high || !low) {
    return std::nullopt;
  }
  return Segment{.timeline = *timeline, .begin = Lsn{(*high << 32U) + *low * segment_bytes}};
}

std::string segment_name(std::uint32_t timeline, Lsn position, std::uint32_t segment_bytes) {
  const auto bytes = static_cast<std::uint64_t>(position);
  return fmt::format("{:08X}{:08X}{:08X}", timeline, bytes >> 32U, static_cast<std::uint32_t>(bytes) / segment_bytes);
}

Lsn segment_begin(Lsn position, std::uint32_t segment_bytes) {
  return Lsn{static_cast<std::uint64_t>(position) / segment_bytes * segment_bytes};
}

}  // namespace efm::postgres
