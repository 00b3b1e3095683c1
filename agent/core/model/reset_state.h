// What the record, the gossip and the effects hold about resets and ties.
#pragma once

#include <compare>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "core/base/types.h"
#include "core/model/reset_plan.h"

namespace efm::core {

// Rises each time that the record goes on without a majority of its voters. The higher one replaces the lower.
using Generation = std::uint64_t;

// Names one attempt at something. None is used twice, and 0 is none.
using Ticket = std::uint64_t;

struct ResetSettings {
  std::string tie_breaker;  // A node, "primary", or empty for the lowest node id.
  Duration tie_delay{};     // The least; the time that a reset can take may make it longer.
  bool resets_at_startup = false;
  bool has_founding_devices = false;  // tie.founding.file
  bool power_failure_is_down = false;
  bool follows_failed_stop = true;
  bool database_takeover_is_fenced = false;
  Duration timeout = std::chrono::seconds{15};  // For one method to switch a node off.
  Duration monitor_period = std::chrono::seconds{2};
  Duration join_delay = std::chrono::seconds{60};
};

// One node is to reset another by one method.
struct ResetOrder {
  Ticket ticket = 0;
  NodeName runner;  // Empty if nothing is to be done.
  std::size_t method = 0;
  bool leaves_off = false;
  RequestId request{};  // The command that asked for it, if one did.

  bool operator==(const ResetOrder&) const = default;
};

struct ResetResult {
  Ticket ticket = 0;
  RequestId request{};
  bool is_down = false;
  std::string detail;

  bool operator==(const ResetResult&) const = default;
};

enum class ResetCause { silent, failed_stop, requested };

// A node that the quorum wants down, or knows to be. Until the case is closed, only the run of its agent that the case
// names can have a lease. So a node that has been switched off starts nothing, however soon it is back.
struct ResetCase {
  ResetCause cause = ResetCause::silent;
  Version opened_in = 0;
  RunId run{};  // 0 for a silent node.
  ResetOrder order;
  unsigned failures = 0;  // Rounds in which every method has failed.
  bool is_down = false;
  std::string detail;

  bool operator==(const ResetCase&) const = default;
};

// In the record.
struct Resets {
  NodeSet disabled;
  std::map<NodeName, ResetCase> cases;
  Generation generation = 0;

  // Kept here so that both halves of a tie go by the same values.
  NodeName tie_breaker;
  Duration longest_promise{};
  std::map<NodeName, Duration> watchdogs;  // The timeouts of those that are in force.

  bool operator==(const Resets&) const = default;
};

// A sealed replica takes no part in its generation, also after a restart, until the issuer recovers or gives up.
struct Seal {
  NodeId issuer{};
  Ticket ticket = 0;

  explicit operator bool() const { return ticket != 0; }
  bool operator==(const Seal&) const = default;
};

// Of two logs, the greater holds every committed entry that the other does.
struct LogEnd {
  std::uint64_t term = 0;
  std::uint64_t index = 0;

  auto operator<=>(const LogEnd&) const = default;
};

// "These are the voters that I hear, and they are no majority."
struct TieClaim {
  NodeSet half;
  bool is_forced = false;  // By force-quorum, so `half` may have any size.
  Ticket serial = 0;       // Changes with `half`, and with each run of the agent.
  bool has_membership = false;
  bool has_steady_voters = false;
  LogEnd log;

  // From the one member that leads the half.
  std::map<NodeName, ResetOrder> orders;
  Ticket sealing = 0;
  std::string activity;

  bool operator==(const TieClaim&) const = default;
};

// In a report.
struct ResetReport {
  Generation generation = 0;
  Seal seal;
  std::optional<TieClaim> tie;
  bool forces_quorum = false;
  bool has_shots_out = false;  // A reset that its half has ordered may be under way.
  NodeSet other_clocks;        // The voters whose wall clocks are too far from its own for a tie.

  NodeSet spared;  // They have said goodbye, or may still be booting.
  Duration promise_length{};
  Duration watchdog{};  // 0 unless one is in force.

  std::map<NodeName, ResetResult> results;      // Its latest attempt on each node.
  std::map<std::string, DeviceResult> devices;  // The latest check of each outlet.
  std::set<RequestId> inquiries;                // It asks everyone for fresh checks,
  std::set<RequestId> answered;                 // and has made them for these.

  bool operator==(const ResetReport&) const = default;
};

// Each of these two is answered exactly once.
struct ResetJob {
  NodeName node;
  ResetMethod method;
  bool leaves_off = false;
  Instant not_after;  // A later shot could cross one from the other half.
};

struct DeviceCheck {
  std::string label;
  Outlet outlet;
};

// Compare-and-swap, on this node's replica.
struct SealChange {
  Generation generation = 0;
  Seal from;
  Seal to;
};

struct ResetEffects {
  std::vector<ResetJob> jobs;
  std::vector<DeviceCheck> checks;
  std::optional<Instant> feed_watchdog_until;  // None disarms it.
};

}  // namespace efm::core
