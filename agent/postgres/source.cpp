#include "postgres/source.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "core/text.h"
#include "postgres/slot_name.h"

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

}  // namespace

Source::Source(const Context& context, NodeName node, const std::string& conninfo)
    : context_(context), node_(std::move(node)), connection_(connect(conninfo)) {
  const Row identity = connection_.query("IDENTIFY_SYSTEM", {}, deadline()).at(0);
  system_id_ = to_number<std::uint64_t>(identity.at(0)).value_or(0);
  timeline_ = to_number<std::uint32_t>(identity.at(1)).value_or(1);
  std::string history;
  if (timeline_ > 1) {
    history = connection_.query(fmt::format("TIMELINE_HISTORY {}", timeline_), {}, deadline()).at(0).at(1);
  }
  lineage_ = lineage_of(timeline_, history, parse_lsn(identity.at(2)).value_or(Lsn{}));
}

host::Deadline Source::deadline() const {
  const config::TimingSettings& timing = context_.settings().timing;
  return context_.deadline(std::max(timing.remote_timeout, timing.local_timeout));
}

Connection Source::connect(const std::string& conninfo) {
  const auto open = [&](Conninfo credentials) {
    conninfo_ = std::move(credentials);
    conninfo_.point_at(node_, context_.settings().database.port);
    conninfo_.set("replication", "true");
    // Under the standby's name, this connection could be taken for a synchronous standby.
    make_agents_own(conninfo_);
    add_owners_defaults(conninfo_, context_.directory().owner());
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

std::string Source::major_version() const {
  return std::to_string(connection_.server_version() / 10000);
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
  const std::optional<Lsn> twin = find_twin_timeline(local);
  return twin ? twin : postgres::find_fork(local, lineage_);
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
    if (own.empty() || own.starts_with(opening_of(*theirs)) || opening_of(*theirs).starts_with(own)) {
      break;
    }
    twin = ours->begin;
  }
  return twin;
}

const std::string& Source::opening_of(const TimelineSpan& span) {
  if (const auto known = openings_.find(span.timeline); known != openings_.end()) {
    return known->second;
  }
  std::string message;
  try {
    // Streaming uses a connection up.
    Connection spare = context_.login().open(conninfo_, deadline());
    message = spare.try_streaming(fmt::format("START_REPLICATION {} TIMELINE {}", to_string(span.begin), span.timeline),
                                  deadline());
  } catch (const DatabaseError& error) {
    if (error.sqlstate != sqlstate::undefined_file) {
      throw;
    }
  }
  const bool has_wal = message.starts_with('w') && message.size() > wal_message_header_bytes;
  return openings_[span.timeline] = has_wal ? message.substr(wal_message_header_bytes, timeline_opening_bytes) : "";
}

void Source::ensure_slot(const std::string& name) {
  if (name.empty()) {
    return;
  }
  if (!has_only_slot_characters(name)) {
    throw std::runtime_error("a slot's name may hold only lower-case letters, digits and underscores");
  }
  try {
    connection_.query(fmt::format("CREATE_REPLICATION_SLOT \"{}\" PHYSICAL RESERVE_WAL", name), {}, deadline());
  } catch (const DatabaseError& error) {
    if (error.sqlstate != sqlstate::duplicate_object) {
      throw;
    }
  }
}

BackupSizes Source::measure_backup() {
  const bool has_option_list = connection_.server_version() >= first_version_with_option_list;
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
    connection_.try_streaming(
        fmt::format("START_REPLICATION {} TIMELINE {}", to_string(segment_begin(position, segment_bytes)), timeline),
        deadline());
  } catch (const DatabaseError& error) {
    return error.sqlstate != sqlstate::undefined_file;
  }
  return true;
}

}  // namespace efm::postgres
