// What a services file says, with every reference and default resolved.
#pragma once

#include <cstddef>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/shared.h"
#include "core/base/types.h"
#include "core/model/reset_plan.h"

namespace efm::core {

constexpr std::size_t max_groups = 2000;
constexpr std::size_t max_resources = 8000;
constexpr unsigned max_incarnations_per_group = 256;
constexpr std::size_t max_incarnations = 4000;

// The interface through which a resource is driven.
enum class Standard { ocf, lsb, systemd };

// A monitor at one of OCF's check levels.
struct Check {
  unsigned level = 0;
  Duration interval{};  // 0 is never.
  Duration timeout{};

  bool operator==(const Check&) const = default;
};

struct Resource {
  std::string type;  // The element that declared it, such as "ip".
  std::string name;
  Standard standard = Standard::ocf;
  std::string agent;  // PROVIDER/TYPE or a path; a script's path; a unit.
  std::map<std::string, std::string> parameters;
  std::optional<std::size_t> parent;  // The resource that encloses it, as an index into Group::resources.

  Duration start_timeout = std::chrono::seconds{20};
  Duration stop_timeout = std::chrono::seconds{20};
  Duration monitor_timeout = std::chrono::seconds{20};
  Duration monitor_interval = std::chrono::seconds{5};  // 0 is never.
  unsigned check_level = 0;
  std::vector<Check> deep_checks;  // Each runs on its own schedule, beside the monitor above.
  bool watches_link = false;       // An address has failed when its interface has no carrier.
  bool wants_notices = false;      // Its agent has a notify action, and its group has several incarnations.
  bool shared = false;             // Others may use it too, so finding it on a node says nothing about this group.
  bool stays = false;              // It is never stopped.

  std::string reload_action;         // Its agent's name for it. Empty if it has none.
  std::set<std::string> reloadable;  // Those of `parameters` that can change by a reload.

  bool operator==(const Resource&) const = default;
};

// "ip:192.0.2.10".
std::string label(const Resource& resource);

// Equal for two resources that are the same thing on a node.
std::string identity(const Resource& resource);

// Number 0 is the plain monitor, and the deep checks follow.
Check check_of(const Resource& resource, std::size_t number);

struct DomainMember {
  NodeName node;
  unsigned rank = 0;  // Lower is better, and equals tie. It counts only in an ordered domain.

  bool operator==(const DomainMember&) const = default;
};

// Whether something that runs is moved when a better node becomes available.
enum class Failback {
  always,
  into_domain,  // Only from outside the domain to a member.
  never,
};

// The default has no members, and lets a group run anywhere.
struct Domain {
  std::vector<DomainMember> members;
  bool ordered = false;
  bool restricted = false;
  Failback failback = Failback::always;

  bool operator==(const Domain&) const = default;
};

constexpr std::string_view ordered_policy = "ordered";
constexpr std::string_view round_robin_policy = "round-robin";

// A failover domain, and how it changes over time.
struct FailoverPolicy {
  Domain domain;                       // The initial one, best member first.
  std::string script{ordered_policy};  // One of the two that are built in, or the user's own.
  Duration script_timeout = std::chrono::seconds{5};
  std::vector<std::string> attributes;  // As the script gets them.
  bool recovers_in_place = true;        // A group that is found running stays on that node.

  bool operator==(const FailoverPolicy&) const = default;
};

// What follows the failure of a resource.
enum class Recovery { restart, relocate, disable, restart_disable };

// What follows the discovery of more incarnations than there should be.
enum class ExcessPolicy {
  manual,     // Flag them.
  automatic,  // Stop the excess.
  complete,   // Stop all, and start afresh.
};

// What it takes to start a group elsewhere when its node has fallen silent.
enum class Takeover {
  fenced,  // The node is known to be down.
  lease,   // The node's lease has ended, and it has had the time to stop the group.
};

// Incarnations are numbered from 1.
struct Dependency {
  unsigned incarnation = 1;
  std::string on_group;
  unsigned on_incarnation = 1;  // Beyond that group's count, the dependency can never be met.
  bool hard = true;             // It holds while the dependant runs, and not only when it starts.

  bool operator==(const Dependency&) const = default;
};

struct Group {
  std::string name;
  bool is_vm = false;
  std::vector<Resource> resources;      // In the order in which they start.
  std::vector<std::size_t> stop_order;  // Indices into `resources`.

  std::string policy;            // A key of Services::policies, or empty.
  bool follows_primary = false;  // It runs beside the server that takes writes.
  bool follows_standby = false;  // It runs beside a standby that streams.
  bool autostart = true;
  bool exclusive = false;
  std::vector<Dependency> dependencies;
  Takeover takeover = Takeover::fenced;

  Recovery recovery = Recovery::restart;
  unsigned max_restarts = 0;  // 0 is no limit.
  Duration restart_expiry{};  // 0 is never.

  unsigned incarnations = 1;
  unsigned incarnations_per_node = 1;
  ExcessPolicy excess_policy = ExcessPolicy::complete;

  bool operator==(const Group&) const = default;
};

bool follows_database(const Group& group);

// The longest that stopping one incarnation can take.
Duration stop_time(const Group& group);

bool wants_notices(const Group& group);

// Whether an incarnation that was started as `before` can go on running as `after`.
bool runs_alike(const Group& before, const Group& after);

// "web", or "web#2" if it has several incarnations.
std::string label(const Group& group, unsigned incarnation);

struct ClusterNode {
  NodeName name;
  unsigned id = 0;  // 0 if the file gives none.

  bool operator==(const ClusterNode&) const = default;
};

// Where the PostgreSQL primary belongs.
struct PrimaryPlacement {
  std::string policy;                                 // A key of Services::policies, or empty.
  Duration failback_delay = std::chrono::minutes{1};  // For how long a better node must have been fit.

  bool operator==(const PrimaryPlacement&) const = default;
};

struct Services {
  std::vector<ClusterNode> nodes;  // The nodes that may run groups. If there are none, every member may.
  std::map<std::string, FailoverPolicy> policies;
  std::vector<Shared<Group>> groups;  // In the order in which they are placed: each after those it depends on.
  ResetPlan reset_plan;
  PrimaryPlacement primary;

  bool operator==(const Services&) const = default;
};

// A group that names none may run anywhere.
const FailoverPolicy& policy_of(const Services& services, const Group& group);

// It has no members unless the file gives the primary a domain.
const Domain& primary_domain(const Services& services);

// Every node that is named, once, with the cluster nodes first.
std::vector<NodeName> named_nodes(const Services& services);

Services rename_node(Services services, const NodeName& from, const NodeName& to);

}  // namespace efm::core
