#include "postgres/client/source.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "core/base/text.h"
#include "postgres/replication/slot_name.h"
#include "postgres/wal/wal_page.h"

namespace efm::postgres {
namespace {

// A timeline's first record holds the time of its promotion. This covers its checksum, even behind a page header.
constexpr std::size_t timeline_opening_bytes = 64;
// A message with WAL begins with 'w', two positions and a time.
constexpr std::size_t wal_message_header_bytes = 25;
constexpr int first_version_with_option_list = 150000;
// In units of restart.connection.timeout. A backup begins with a checkpoint.
constexpr int max_checkpoint_timeouts = 10;

// libpq takes its defaults from the calling user, who may be root.
void add_owners_defaults(Conninfo& conninfo, const std::optional<host::Account>& owner) {
  if (!owner || !host::is_root()) {
    return;
  }
  conninfo.set_default("user", owner->name);
  constexpr std::array<std::pair<const char*, const char*>, 4> files{{{"passfile", ".pgpass"},
                                                                      {"sslrootcert", ".postgresql/root.crt"},
                                                                      {"sslcert", ".postgresql/postgresql.crt"},
                                                                      {"sslkey", ".postgresql/postgresql.key"}}};
  for (const auto& [keyword, name] : files) {
    std::error_code missing;
    if (fs::exists(owner->home / name, missing)) {
      conninfo.set_default(keyword, owner->home / name);
    }
  }
}

// For a segment that a checkpoint has removed, PostgreSQL derives the code from whatever errno happens to be.
bool says_wal_is_gone(const DatabaseError& error) {
  return error.sqlstate == sqlstate::undefined_file || contains(error.what(), "has already been removed");
}

bool is_alike_so_far(std::string_view one, std::string_view other) {
  return one.starts_with(other) || other.starts_with(one);
}

// The position and the bytes of the last page with records in `span`, up to its end. No bytes if the segment is gone.
std::pair<Lsn, std::string> last_page_of(const DataDirectory& directory, const TimelineSpan& span) {
  const auto end = static_cast<std::uint64_t>(span.end);
  const auto first = static_cast<std::uint64_t>(segment_begin(Lsn{end - 1}, directory.control().segment_bytes));
  // After a switch of segments, the rest of the segment is padding.
  for (std::uint64_t next = (end - 1) / wal_page_bytes * wal_page_bytes + wal_page_bytes; next > first;
       next -= wal_page_bytes) {
    const std::uint64_t address = next - wal_page_bytes;
    const std::string bytes = directory.read_wal(span.timeline, Lsn{address}, wal_page_bytes);
    if (bytes.empty()) {
      break;
    }
    if (parse_wal_page(bytes, address)) {
      return {Lsn{address}, bytes.substr(0, end - address)};
    }
  }
  return {};
}

}  // namespace

Conninfo for_replication(const Context& context, Conninfo conninfo) {
  conninfo.set("replication", "true");
  // Under the standby's name, this connection could be taken for a synchronous standby.
  make_agents_own(conninfo);
  add_owners_defaults(conninfo, context.directory().owner());
  return conninfo;
}

Source::Source(const Context& context, NodeName node, const std::string& conninfo)
    : context_(context), node_(std::move(node)), connection_(connect(conninfo)) {
  version_ = connection().server_version();
  const Row identity = connection().query("IDENTIFY_SYSTEM", {}, deadline()).at(0);
  system_id_ = to_number<std::uint64_t>(identity.at(0)).value_or(0);
  timeline_ = to_number<std::uint32_t>(identity.at(1)).value_or(1);
  std::string history;
  if (timeline_ > 1) {
    history = connection().query(fmt::format("TIMELINE_HISTORY {}", timeline_), {}, deadline()).at(0).at(1);
  }
  lineage_ = lineage_of(timeline_, history, parse_lsn(identity.at(2)).value_or(Lsn{}));
}

host::Deadline Source::deadline() const {
  const config::TimingSettings& timing = context_.settings().timing;
  return context_.deadline(std::max(timing.remote_timeout, timing.local_timeout));
}

Connection Source::connect(const std::string& conninfo) {
  const auto open = [&](Conninfo credentials) {
    // A name that was chosen for this node stays.
    if (credentials.get("hostaddr") != node_) {
      credentials.point_at(node_, context_.settings().database.port);
    }
    conninfo_ = for_replication(context_, std::move(credentials));
    return context_.login().open(conninfo_, deadline());
  };
  try {
    return open(Conninfo::parse(conninfo));
  } catch (const DatabaseError& error) {
    if (error.failure != Failure::refused) {
      throw;
    }
    return open(context_.login().credentials(deadline()));
  }
}

Connection& Source::connection() {
  if (!connection_) {
    connection_ = context_.login().open(conninfo_, deadline());
  }
  return *connection_;
}

std::string Source::first_message(std::uint32_t timeline, Lsn position) {
  // Streaming uses a connection up.
  Connection used = std::move(connection());
  connection_.reset();
  return used.try_streaming(fmt::format("START_REPLICATION {} TIMELINE {}", to_string(position), timeline), deadline());
}

std::string Source::major_version() const {
  return std::to_string(version_ / 10000);
}

void Source::require_same_cluster(const ControlFile& local) const {
  if (local.system_id != system_id_) {
    throw std::runtime_error(fmt::format(
        "{} holds another database cluster than {}: its system identifier is {}, not {}; check db.data.dir, "
        "or replace the data with efmctl create-standby",
        context_.directory().path().string(), node_, local.system_id, system_id_));
  }
}

std::optional<Lsn> Source::find_fork(const Lineage& local) {
  if (const std::optional<Lsn> twin = find_twin_timeline(local)) {
    return twin;
  }
  return has_other_wal(local) ? std::optional(unknown_fork) : postgres::find_fork(local, lineage_);
}

bool Source::has_other_wal(const Lineage& local) {
  const std::optional<TimelineSpan> shared = last_shared_span(local, lineage_);
  if (!shared || shared->end <= shared->begin) {
    return false;
  }
  // Each record holds a checksum and the position of the one before, so histories that have parted stay different.
  const auto [position, own] = last_page_of(context_.directory(), *shared);
  return !own.empty() && !is_alike_so_far(own, wal_at(shared->timeline, position));
}

std::optional<Lsn> Source::find_twin_timeline(const Lineage& local) {
  const auto is_alike = [](const TimelineSpan& ours, const TimelineSpan& theirs) {
    return ours.timeline == theirs.timeline && ours.begin == theirs.begin;
  };
  auto [ours, theirs] = std::mismatch(local.begin(), local.end(), lineage_.begin(), lineage_.end(), is_alike);
  std::optional<Lsn> twin;
  // From the newest that looks shared: if that one is, all before it are. No promotion began the oldest.
  while (ours - local.begin() > 1) {
    --ours;
    --theirs;
    const std::size_t size = std::min<std::size_t>(timeline_opening_bytes, wal_distance(ours->begin, ours->end));
    const std::string own = context_.directory().read_wal(ours->timeline, ours->begin, size);
    if (own.empty() || is_alike_so_far(own, wal_at(theirs->timeline, theirs->begin))) {
      break;
    }
    twin = ours->begin;
  }
  return twin;
}

const std::string& Source::wal_at(std::uint32_t timeline, Lsn position) {
  if (const auto known = samples_.find({timeline, position}); known != samples_.end()) {
    return known->second;
  }
  std::string message;
  try {
    message = first_message(timeline, position);
  } catch (const DatabaseError& error) {
    if (!says_wal_is_gone(error)) {
      throw;
    }
  }
  const bool has_wal = message.starts_with('w') && message.size() > wal_message_header_bytes;
  return samples_[{timeline, position}] = has_wal ? message.substr(wal_message_header_bytes, wal_page_bytes) : "";
}

void Source::ensure_slot(const std::string& name) {
  if (name.empty()) {
    return;
  }
  if (!has_only_slot_characters(name)) {
    throw std::runtime_error("a slot's name may hold only lower-case letters, digits and underscores");
  }
  try {
    connection().query(fmt::format("CREATE_REPLICATION_SLOT \"{}\" PHYSICAL RESERVE_WAL", name), {}, deadline());
  } catch (const DatabaseError& error) {
    if (error.sqlstate != sqlstate::duplicate_object) {
      throw;
    }
  }
}

BackupSizes Source::measure_backup() {
  const bool has_option_list = version_ >= first_version_with_option_list;
  const char* command = has_option_list ? "BASE_BACKUP (PROGRESS, CHECKPOINT 'fast', MAX_RATE 1024)"
                                        : "BASE_BACKUP PROGRESS FAST MAX_RATE 1024";
  const Duration limit = max_checkpoint_timeouts * context_.settings().timing.restart_connection_timeout;
  const std::vector<Rows> results =
      context_.login().open(conninfo_, deadline()).query_all(command, context_.deadline(limit));
  BackupSizes sizes;
  // The first result is the backup's position. In the second, the data directory is the row without a location.
  for (const Row& row : results.at(1)) {
    const std::uint64_t bytes = to_number<std::uint64_t>(row.at(2)).value_or(0) * 1024;
    if (const fs::path location = row.at(1); location.is_absolute()) {
      sizes.tablespaces.push_back({.oid = row.at(0), .location = location, .bytes = bytes});
    } else {
      sizes.data_bytes += bytes;
    }
  }
  return sizes;
}

bool Source::can_continue(const Lineage& local, std::uint32_t segment_bytes) {
  const Lsn position = local.back().end;
  std::uint32_t timeline = timeline_;
  for (const TimelineSpan& span : lineage_) {
    if (span.begin <= position && position < span.end) {
      timeline = span.timeline;
    }
  }
  try {
    first_message(timeline, segment_begin(position, segment_bytes));
  } catch (const DatabaseError& error) {
    return !says_wal_is_gone(error);
  }
  return true;
}

}  // namespace efm::postgres
