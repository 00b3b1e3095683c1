// Timelines, their history files and the names of WAL segments.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/types.h"

namespace efm::postgres {

// The part of a server's WAL that lies on one timeline.
struct TimelineSpan {
  std::uint32_t timeline = 0;
  Lsn begin{};
  Lsn end{};

  bool operator==(const TimelineSpan&) const = default;
};

// All of a server's WAL, oldest first. It is never empty, and its last span ends at the server's position.
using Lineage = std::vector<TimelineSpan>;

// `history` is the history file of `timeline`. Timelines that begin at or after `position` are left out.
Lineage lineage_of(std::uint32_t timeline, std::string_view history, Lsn position);

// The end of what both histories claim to hold.
std::optional<TimelineSpan> last_shared_span(const Lineage& ours, const Lineage& theirs);

// Where `ours` takes a turn that `theirs` has passed by. Empty if one of them merely lags behind the other.
std::optional<Lsn> find_fork(const Lineage& ours, const Lineage& theirs);

std::string history_file_name(std::uint32_t timeline);

struct Segment {
  std::uint32_t timeline = 0;
  Lsn begin{};
};

// Empty unless `name` is that of a whole segment.
std::optional<Segment> parse_segment_name(std::string_view name, std::uint32_t segment_bytes);

// Of the segment that holds `position`.
std::string segment_name(std::uint32_t timeline, Lsn position, std::uint32_t segment_bytes);

Lsn segment_begin(Lsn position, std::uint32_t segment_bytes);

}  // namespace efm::postgres
