#include "postgres/observe/history.h"

#include <algorithm>
#include <limits>

#include "host/files/files.h"

namespace efm::postgres {

std::optional<core::WalPosition> measure_wal(const Context& context, const ControlFile& control) {
  try {
    return context.instance().wal_end.find(context.directory(), control);
  } catch (const std::runtime_error&) {
    // The server could not read them either.
    const Lsn known = std::max(control.checkpoint, control.min_recovery_point);
    return core::WalPosition{control.timeline, known, known};
  }
}

core::WalPosition find_branch_point(const Context& context, std::uint32_t timeline) {
  try {
    const std::string history = context.directory().read(fs::path("pg_wal") / history_file_name(timeline)).value_or("");
    const Lineage lineage = lineage_of(timeline, history, Lsn{std::numeric_limits<std::uint64_t>::max()});
    if (lineage.size() > 1) {
      const TimelineSpan& parent = lineage[lineage.size() - 2];
      return {parent.timeline, parent.end, parent.end};
    }
  } catch (const std::runtime_error&) {
    // The task that needs the file says what is wrong with it.
  }
  return {};
}

bool has_promotion_request(const Context& context, const std::string& trigger_file) {
  const DataDirectory& directory = context.directory();
  const host::ActingAs acting(directory.owner());
  std::error_code unknown;
  return fs::exists(directory.path() / "promote", unknown) ||
         (!trigger_file.empty() && fs::exists(directory.path() / trigger_file, unknown));
}

// PostgreSQL shows this in one way only: it refuses to resume replay, which otherwise does nothing while none is
// paused.
bool has_begun_promotion(const Context& context, const Postmaster& postmaster, const host::Deadline& deadline) {
  try {
    context.query_all(postmaster, "SELECT pg_wal_replay_resume() WHERE NOT pg_is_wal_replay_paused()", deadline);
  } catch (const DatabaseError& error) {
    return error.sqlstate == "55000";
  }
  return false;
}

}  // namespace efm::postgres
