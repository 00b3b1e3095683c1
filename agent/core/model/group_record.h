// The record's part on groups: where each incarnation is to run, and what is being done about it.
#pragma once

#include <map>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "core/model/action.h"
#include "core/model/services.h"

namespace efm::core {

// Why something runs where it does, or nowhere.
enum class Grounds {
  stays,            // No available node is better.
  no_failback,      // A better one is available, but the domain does not fail back.
  failback,         // It moves to a member of higher rank.
  enters_domain,    // It moves from outside the domain to a member.
  highest_rank,     // Of the available members.
  member,           // Of an unordered domain.
  fewest_siblings,  // A better node is available, but runs more incarnations of the group.
  outside_domain,   // No member is available, and the domain is not restricted.
  any_node,         // There is no domain.
  no_member,        // Nowhere: no member of a restricted domain is available.
  no_node,          // Nowhere: no node is available.

  // These come from the planner, which knows more than the domain.
  wished,               // It was moved there by hand, found there or restarted there.
  with_primary,         // It follows the PostgreSQL primary.
  held,                 // Its group is to be left as it is for now.
  no_primary,           // Nowhere: it follows a primary that is on no available node.
  awaits_primary,       // Nowhere, until the primary that it follows takes writes.
  no_standby,           // Nowhere: it follows a standby, and none streams on a node that it may use.
  disabled,             // Nowhere.
  not_stopped,          // Nowhere: it may still be running somewhere.
  dependency_down,      // Nowhere.
  dependency_dangling,  // Nowhere: it depends on an incarnation that does not exist.
  no_room,              // Nowhere: the nodes that it may use have their fill of its incarnations.
  exclusivity,          // Nowhere: it, or a group on each node that it may use, must run alone.
  failed_everywhere,    // Nowhere.
};

struct Choice {
  NodeName node;  // Empty for nowhere.
  Grounds grounds = Grounds::no_node;

  bool operator==(const Choice&) const = default;
};

// What a group's past means for its placement.
struct Leanings {
  std::vector<NodeName> runtime_domain;  // Empty while the initial domain is in force.
  NodeName last_owner;
  NodeSet banned;                       // It cannot run there.
  NodeName shunned;                     // It failed there last, and returns only if no other node will do.
  std::map<unsigned, NodeName> wishes;  // By incarnation. A wish outweighs rank and exclusivity.
  // By incarnation: where efmctl apply said that it would start next. That settles what timing would otherwise decide.
  std::map<unsigned, Choice> foretold;

  bool operator==(const Leanings&) const = default;
};

enum class Stage {
  starting,
  started,
  withdrawing,  // It is to stop as soon as what depends on it has.
  stopping,
  failed,  // Its stop failed, or it is one too many. Only the DBA ends this.
};

// An incarnation may be running on a node for as long as it is assigned to it, and is started nowhere else until then.
struct Assignment {
  unsigned incarnation = 1;
  NodeName node;
  Stage stage = Stage::starting;
  // The epoch of the assignment: the version that ordered the start or the stop. The node's answer names it.
  Version order = 0;
  Grounds grounds = Grounds::stays;
  Duration stop_time{};  // The longest under any definition that the node may know.

  bool lost = false;      // The node has fallen silent, and its lease has been revoked.
  bool orphaned = false;  // Its database has answered since: the host lives, and the agent has likely stopped nothing.
  bool waived = false;    // Frozen or paused: it runs without a lease, a monitor or an agent.
  Version waiver_ended = 0;     // The node may not know of this version yet.
  bool stray = false;           // The node was never given the group, and is only to stop what a probe came upon.
  bool stop_announced = false;  // The other incarnations have been sent the notice that it is about to stop.

  bool operator==(const Assignment&) const = default;
};

// How far the incarnations that run on have come with a change of their group's resources.
enum class EditStep {
  none,
  trimming,    // They stop what does not survive from `retiring`.
  probing,     // The other nodes look for the resources of the new definition.
  completing,  // They start what is new, and reload what has changed.
};

struct GroupRecord {
  bool disabled = false;
  bool given_up = false;  // It was disabled by its recovery, and not by the DBA.
  bool frozen = false;
  std::vector<Assignment> assignments;
  Version assigned_in = 0;      // When `assignments` last gained or lost one.
  std::vector<Notice> notices;  // Oldest first. One stays until the other incarnations have had it.
  Leanings leanings;

  // An earlier definition. It is in force until it has been trimmed or, with no edit step, has stopped everywhere.
  Shared<Group> retiring;
  EditStep edit_step = EditStep::none;
  Version edited_in = 0;      // The version that ordered the step. The nodes' answers name it.
  Version probe_version = 0;  // Every node looks for the group once it knows of this version. 0 is not yet.
  Version policy_due = 0;     // The policy script has yet to be asked about what happened in this version.

  std::set<unsigned> unplaced;  // The incarnations that have been flagged as having nowhere to run.
  std::string last_fault;

  bool operator==(const GroupRecord&) const = default;
};

struct ServicesRecord {
  Shared<Services> model;  // With members under their addresses.
  std::map<std::string, GroupRecord> groups;
  std::map<NodeName, std::string> aliases;  // What the file calls the members that it does not name by address.
  NodeSet up;                               // The nodes that run groups, as last seen. One that is added has joined.
  NodeSet drained;
  NodeSet confirmed_down;  // By the DBA, since each was last heard.

  bool operator==(const ServicesRecord&) const = default;
};

// The definition in force of every group. The keys are those of `record.groups`.
std::map<std::string_view, Shared<Group>> definitions(const ServicesRecord& record);

// The definition that the services file has. Null for a group that is not in it.
Shared<Group> find_group(const Services& services, std::string_view name);

// Whether the services file lets `node` run groups.
bool is_listed(const ServicesRecord& record, const NodeName& node);

bool has_assignment_on(const ServicesRecord& record, const NodeName& node);

// Starting or started.
bool is_active(const Assignment& assignment);

// Started, and not yet told to stop.
bool takes_notices(const Assignment& assignment);

// Whether the other incarnations have yet to be told that this is about to happen.
bool awaits_notice(const GroupRecord& state, unsigned incarnation, Subject subject);

}  // namespace efm::core
