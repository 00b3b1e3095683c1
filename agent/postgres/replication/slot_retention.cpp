#include "postgres/replication/slot_retention.h"

#include <algorithm>

#include "core/base/text.h"
#include "host/files/files.h"

namespace efm::postgres {

WalVolume measure_wal_volume(const Context& context, std::uint64_t recent_growth) {
  const Rows rows = context.query("SELECT pg_size_bytes(current_setting('max_wal_size'))");
  const DataDirectory& directory = context.directory();
  const std::uint32_t segment_bytes = directory.control().segment_bytes;
  const auto segments = std::ranges::count_if(directory.list("pg_wal"), [&](const std::string& name) {
    return parse_segment_name(name, segment_bytes).has_value();
  });
  const host::ActingAs acting(directory.owner());
  return {
      .room = fs::space(directory.path() / "pg_wal").available + static_cast<std::uint64_t>(segments) * segment_bytes,
      .max_wal_size = to_number<std::uint64_t>(rows.at(0).at(0)).value_or(0),
      .segment_bytes = segment_bytes,
      .recent_growth = recent_growth};
}

std::uint64_t affordable_retention(const WalVolume& volume) {
  // A server that has never needed its max_wal_size may run well on a volume that is smaller.
  const std::uint64_t share = (volume.room - std::min(volume.max_wal_size, volume.room / 2)) / 2;
  return std::max(share - std::min(share, 2 * volume.recent_growth), volume.segment_bytes);
}

}  // namespace efm::postgres
