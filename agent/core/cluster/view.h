// The record and the gossip together: all that a decision about the cluster may look at.
#pragma once

#include <map>

#include "core/base/now.h"
#include "core/model/obstacle.h"
#include "core/model/report.h"
#include "core/model/settings.h"

namespace efm::core {

// An agent that was heard within node.timeout.
struct Voice {
  NodeId id{};
  std::uint16_t port = 0;
  RunId run{};
  bool late = false;
  const Report* report = nullptr;
  Epoch epoch{};  // The latest that it knows of.
};

using Voices = std::map<NodeName, Voice>;

// The state of Raft on this node.
struct Consensus {
  NodeId leader{};
  bool leading = false;
  bool settled = false;  // Raft's configuration has caught up with the record's members and voters.

  std::optional<Seal> seal;  // None while the replica cannot be read.
  // Only while there is no leader.
  LogEnd log;
  bool is_changing_members = false;
  Shared<Record> uncommitted;
};

struct View {
  const Settings& settings;
  const Record& record;
  const Now& now;
  Consensus consensus;
  Voices members;     // This node among them.
  Voices applicants;  // Not members, or not under this id.

  // Null if that member is not heard.
  const Report* report_of(const NodeName& node) const;
  const Report* owner_report() const { return report_of(record.primary.owner); }

  bool is_owner() const { return record.primary.owner == settings.self; }
};

// Whether `supporters` holds more than half of `voters`.
bool is_majority(const NodeSet& supporters, const NodeSet& voters);

// Whether it holds half of them or more.
bool is_half(const NodeSet& supporters, const NodeSet& voters);

NodeSet heard_members(const View& view);
bool hears_majority(const View& view);

// Whether no agent that is heard has a later record than this one.
bool has_newest_record(const View& view);

// Whether the owner's agent is heard and its database takes writes.
bool is_owner_writable(const View& view);

// Whether `node` is heard, and knew of the present owner when it last spoke. An earlier report may be a primary's.
bool knows_of_owner(const View& view, const NodeName& node);

// Whether `database` belongs to another PostgreSQL cluster than the record's.
bool is_foreign(const Record& record, const Database& database);

// What the other agents have found of one node's database.
struct Findings {
  NodeSet pending;    // Have yet to finish a probe.
  NodeSet tested;     // Have finished one that reached the network.
  NodeSet answering;  // Got an answer to their latest probe from a server that is up.
  NodeSet writable;   // Of those, the ones that found it writable.
  NodeSet promoting;  // Of those, the ones that found it about to become so.
  NodeSet refused;    // Of those, the ones that it turned away with an error.
  NodeSet promised;   // Found it able to write within node.timeout.
  bool reports_failure = false;
  NodeSet vip_pending;
  NodeSet vip_answers;
  NodeSet vip_silent;
};

Findings findings_on(const View& view, const NodeName& node);

}  // namespace efm::core
