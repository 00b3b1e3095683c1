// An agent's renewals of the lease in the commit guards: its own server's, and the primary's if it is a voter.
//
// A renewal works like a heartbeat. It brings back the server's clock, and the next one grants a lease that counts from
// that reading. A voter's grant is a promise like any other, made before it is sent.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "core/cluster/lease.h"
#include "core/cluster/view.h"
#include "core/model/effects.h"
#include "core/model/guard.h"

namespace efm::core {

class GuardRenewer {
 public:
  void on_result(const NodeName& node, const GuardResult& result, Instant now);

  // Only for an agent that may promise. `own_lease_end` is what the heartbeats give this node.
  void decide(const View& view, Instant own_lease_end, Promises& promises, Effects& effects);

  // The lease of the local database: where the heartbeats fail, the voters may still be renewing it in the guard.
  LeaseStatus extend(const View& view, LeaseStatus by_heartbeats, Effects& effects);

  // Whether the local server acknowledges no write without a lease.
  bool is_enforcing(const NodeName& self) const;

  // The oldest record that the local server may be going by, now or after a restart.
  Version version_in_force(const View& view) const;

  // Whether the agent may leave, for all that the guards need to be told.
  bool has_delivered(const Record& record) const;

  std::string warning() const;

 private:
  struct Line {
    bool is_local = false;
    std::optional<Instant> renewing_since;
    Instant renewed_at = Instant::min();  // When the last finished renewal began.
    Version offered = 0;
    bool had_grant = false;
    GuardResult result;
    std::optional<GuardClock> clock;
    Instant clock_received_at;
  };

  static bool is_due(const View& view, const Line& line, bool can_grant);
  const GuardState* state_of(const NodeName& node) const;
  Instant granted_until(const View& view) const;
  void tell_of_held_commits(const View& view, Right right, Effects& effects);

  std::map<NodeName, Line> lines_;
  // What the local guard last had on disk: 0 until it has answered, and none while it is unarmed.
  std::optional<Version> local_version_ = 0;
  bool was_holding_ = false;
};

}  // namespace efm::core
