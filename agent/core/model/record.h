// The record: what the agents must agree on, and what must survive them. Raft replicates it whole.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "core/base/types.h"
#include "core/model/group_record.h"
#include "core/model/job.h"
#include "core/model/planned_work.h"
#include "core/model/poolers.h"
#include "core/model/rebuild.h"
#include "core/model/reset_state.h"

namespace efm::core {

constexpr std::size_t max_voters = 7;
constexpr std::size_t max_members = 256;

enum class Presence {
  present,
  missing,   // A majority has stopped hearing it. It keeps its vote.
  departed,  // It was stopped cleanly.
};

struct Member {
  NodeId id{};
  std::uint16_t port = 0;
  bool has_database = false;
  Presence presence = Presence::present;
  // No voter renews a promise to this node until the node knows of this epoch.
  Epoch revoked_at{};
  // Its WAL is known to be a prefix of the primary's, so that positions can be compared.
  bool in_lineage = false;
  std::string application_name;
  NodeName cascades_from;     // The standby from which it streams, if not from the primary.
  bool roams = false;         // It may find a new primary by itself, through a list of hosts or an address that moves.
  bool must_follow = false;   // There has been a promotion since it was last seen streaming from the primary.
  bool was_replaced = false;  // It has lost the role, and its server has not been seen to give way since.
  // If not 0, it holds commits up to here that the primary lacks, and no rewind can tell where the two parted.
  Lsn forked_at{};
  std::string alias;                // Its node.name, by which the DBA may call it even while it is silent.
  bool knows_planned_work = false;  // Its agent is of a release that does.
  std::string site;
  bool has_guard = false;  // Its server had loaded efm_guard when it last ran.

  std::vector<std::string> networks;  // Its addresses on the further heartbeat networks.

  bool operator==(const Member&) const = default;
};

// A voter set that has been replaced, and the nodes that may still count their lease on it.
struct FormerVoters {
  NodeSet voters;
  Version replaced_in = 0;
  NodeSet holders;

  bool operator==(const FormerVoters&) const = default;
};

// Which standbys can hold the only copy of an acknowledged commit.
struct CommitRule {
  std::size_t count = 0;            // Acknowledgements that a commit waits for; 0 is asynchronous.
  std::set<std::string> names;      // From synchronous_standby_names, in lower case. "*" is any.
  std::set<std::string> outsiders;  // Receivers that were seen to count, and are no members.
  Lsn floor{};                      // Commits up to here were made under another rule or primary.

  bool operator==(const CommitRule&) const = default;
};

// The coordinator's order for the primary's synchronous_standby_names, where synchronous.mode leaves it to the agents.
struct SynchronousSet {
  Version version = 0;   // In which the order was given; 0 if none was.
  Epoch epoch{};         // The role's, at that time.
  RunId run{};           // The one run of the owner's agent that may carry it out.
  std::string value;     // Empty is asynchronous.
  NodeSet listed;        // The standbys that `value` names.
  NodeSet holders;       // Those, and the ones that earlier values named, until the order is settled.
  bool settled = false;  // It is in force, and a listed standby has every commit from before.

  bool operator==(const SynchronousSet&) const = default;
};

// Whether the primary, or a group, needs its lease. Only while it does is the end of that lease a proof of its stop.
enum class Protection {
  on,
  waived,    // Paused, or agents were stopped on purpose: it runs without a lease.
  resuming,  // No longer waived, but its node may not know that yet.
};

struct PrimaryRole {
  NodeName owner;  // Empty until a primary has been found.
  Epoch epoch{};   // When the owner was given the role.
  std::uint64_t system_id = 0;
  // If not 0, another database cluster has been seen in the owner's place, as after pg_upgrade, and is not adopted yet.
  std::uint64_t other_system_id = 0;
  std::uint32_t timeline = 0;  // 0 until the owner has been seen to write.
  NodeSet promoted_by_hand;    // As their agents last said, or a probe found.
  bool is_disputed = false;  // The owner went back in time and wrote on. The DBA must choose between it and the forked.
  std::vector<NodeName> priority;       // The standbys that may be promoted, best first.
  std::map<NodeName, unsigned> wishes;  // From set-priority: 1 is first, 0 is never.
  NodeSet no_failback_to;               // The DBA has switched over to another node since each was last away.
  CommitRule commit_rule;
  SynchronousSet synchronous;
  std::set<std::string> logical_slots;  // The owner's, so that those which a promotion loses can be named.
  NodeName returning;                   // Handed the role over in a switchover, and is to come back as a standby.
  NodeName settings_source;             // Whose upstream settings it takes.
  std::string declined;                 // The kind of obstacle that was last announced, so that it is announced once.

  bool operator==(const PrimaryRole&) const = default;
};

enum class OperationKind {
  failover,    // The primary has failed.
  switchover,  // The primary is stopped cleanly, and comes back as a standby.
  promotion,   // The primary is stopped cleanly, and stays down.
};

enum class Phase {
  // A planned change begins with these,
  checkpointing,
  shutting_down,
  handing_over,
  // a failover with these,
  deposing,
  detaching,
  catching_up,
  // and both end with these.
  fencing,
  promoting,
};

// A change of primary. The role stays with its owner, suspended, until the phase `promoting`.
struct Operation {
  RequestId id{};
  OperationKind kind = OperationKind::failover;
  std::string reason;
  Phase phase = Phase::deposing;
  Version phase_version = 0;  // The version in which the phase began. Results name it.
  Ending ending = Ending::none;
  std::vector<Step> steps;

  NodeName old_primary;  // The owner when the operation began.
  NodeName candidate;
  bool owner_stopped = false;  // The owner has proved that its server is stopped.
  NodeSet passed_over;         // Candidates that have failed.
  NodeSet followers;           // Standbys known to hold nothing that the candidate lacks.
  NodeName wal_source;         // A standby that holds more than the candidate.
  Lsn position{};              // What the candidate holds, or must come to hold.
  NodeName rescue_source;      // A node whose WAL files hold more than the candidate, and which cannot stream them.
  bool must_rescue = false;    // That is the old primary, which is started again rather than lose them.
  bool was_promoted = false;   // The target is a server that the DBA promoted, and its agent stopped.
  bool cannot_return = false;  // A candidate that has failed may have acknowledged commits that the old primary lacks.
  bool retry_later = false;    // Cancelled for a cause that trying again at once would meet again.
  bool is_failback = false;    // A switchover that the agents began, for the sake of the domain.
  bool stops_followers = false;  // The checks have passed, and the groups that follow the two servers are to stop.

  // The DBA's wishes.
  NodeName target;
  NodeName settings_source;
  bool quiet = false;
  bool run_scripts = true;
  bool accept_data_loss = false;

  bool operator==(const Operation&) const = default;
};

struct Record {
  std::uint64_t cluster_id = 0;
  Version version = 0;
  Epoch epoch{};

  NodeSet allowed;
  std::map<NodeName, Member> members;
  NodeSet voters;
  std::vector<FormerVoters> former_voters;

  bool paused = false;
  std::set<RunId> stopping;  // The agents that stop-cluster has told to exit.
  Protection protection = Protection::on;
  Version protection_version = 0;

  PrimaryRole primary;
  std::optional<PoolerOrder> poolers;
  std::vector<RebuildOrder> rebuilds;
  std::optional<Operation> operation;
  std::vector<Operation> history;  // Oldest first.
  Jobs jobs;
  PlannedWork planned;

  Shared<ServicesRecord> services;  // Null until a services file or a command on a node needs it.

  Resets resets;

  bool operator==(const Record&) const = default;
};

const Member* find_member(const Record& record, const NodeName& node);

// The member with this address, or else those with this node.name.
NodeSet members_called(const Record& record, const std::string& name);

bool is_drained(const Record& record, const NodeName& node);

// Whether `node` owns the primary role and no operation has suspended it.
bool may_write(const Record& record, const NodeName& node);

bool is_on_priority_list(const Record& record, const NodeName& node);

// The order of efmctl adopt for a node that has yet to follow the adopted primary.
const RebuildOrder* find_standing_order(const Record& record, const NodeName& node);

bool is_in_phase(const Record& record, Phase phase);

// The phase of the operation, or else the stage of the planned work, that a node's task may belong to; 0 if none.
Version present_step(const Record& record);

// Whether the primary has been told to restart where it is, and has not been seen to run again.
bool is_primary_restarting(const Record& record);

// Whether the agents are to leave the databases alone.
bool is_hands_off(const Record& record);

// The running or finished operation with this id.
const Operation* find_operation(const Record& record, RequestId id);

std::string to_string(Phase phase);
std::string to_string(OperationKind kind);

// Moves the operation into the history, and changes nothing else.
const Operation& close_operation(Record& next, Ending ending, WallTime at, std::string detail);

}  // namespace efm::core
