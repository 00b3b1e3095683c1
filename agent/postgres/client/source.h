// Another node's server, seen over a replication connection.
#pragma once

#include <map>

#include "postgres/context.h"

namespace efm::postgres {

struct BackupSizes {
  struct Tablespace {
    std::string oid;
    fs::path location;
    std::uint64_t bytes = 0;
  };

  std::uint64_t data_bytes = 0;
  std::vector<Tablespace> tablespaces;
};

// The WAL differs within a timeline, where no history file tells from which position. None of it counts as shared.
inline constexpr Lsn unknown_fork{};

// A standby's `conninfo`, made fit for a replication connection of the agent's own.
Conninfo for_replication(const Context& context, Conninfo conninfo);

// A failure to reach it is a DatabaseError.
class Source {
 public:
  // Logs in as the standby would with `conninfo`, or else as db.user.
  Source(const Context& context, NodeName node, const std::string& conninfo);

  const NodeName& node() const { return node_; }
  // What got us in.
  const Conninfo& conninfo() const { return conninfo_; }
  std::string major_version() const;
  std::uint64_t system_id() const { return system_id_; }
  std::uint32_t timeline() const { return timeline_; }
  const Lineage& lineage() const { return lineage_; }

  // Throws unless the local data directory belongs to the same cluster.
  void require_same_cluster(const ControlFile& local) const;
  // Where the local WAL takes a turn that the source's has passed by. It may be `unknown_fork`.
  std::optional<Lsn> find_fork(const Lineage& local);
  // Two promotions at one position pick the same timeline, unless one has heard of the other. Their histories are
  // then alike, and only the WAL tells them apart. This gives the beginning of such a timeline.
  std::optional<Lsn> find_twin_timeline(const Lineage& local);
  // Creates the slot unless it exists or `name` is empty.
  void ensure_slot(const std::string& name);
  // Begins a base backup and breaks it off, which shows that the source can read its folders.
  BackupSizes measure_backup();
  // False if the WAL that follows `local` has been removed.
  bool can_continue(const Lineage& local, std::uint32_t segment_bytes);

 private:
  host::Deadline deadline() const;
  Connection connect(const std::string& conninfo);
  Connection& connection();
  std::string first_message(std::uint32_t timeline, Lsn position);
  // Up to a page; empty if it is gone.
  const std::string& wal_at(std::uint32_t timeline, Lsn position);
  // Whether the bytes differ where the histories claim to be shared: one side was restored, and wrote on.
  bool has_other_wal(const Lineage& local);

  const Context& context_;
  NodeName node_;
  Conninfo conninfo_;
  std::optional<Connection> connection_;
  int version_ = 0;
  std::uint64_t system_id_ = 0;
  std::uint32_t timeline_ = 0;
  Lineage lineage_;
  std::map<std::pair<std::uint32_t, Lsn>, std::string> samples_;
};

}  // namespace efm::postgres
