// What the primary's domain, drains and the groups that follow the primary say about who should have the role.
#pragma once

#include <compare>
#include <cstddef>

#include "core/cluster/view.h"

namespace efm::core {

const Domain& primary_domain(const Record& record);

// Whether `node` is on the priority list, and the primary's restricted domain keeps it from being promoted.
bool is_kept_out_by_domain(const Record& record, const NodeName& node);

// Less is better.
struct Preference {
  bool is_drained = false;
  bool is_far_behind = false;  // Only a failover minds: it would have to wait while this standby fetches the rest.
  unsigned rank = 0;
  std::size_t followers_left_out = 0;

  auto operator<=>(const Preference&) const = default;
};

Preference preference_for(const View& view, const NodeName& node, bool is_far_behind = false);

}  // namespace efm::core
