#include "core/reset/stranding.h"

#include <algorithm>

#include "core/primary/failover/commit_rule.h"
#include "core/reset/turns.h"

namespace efm::core {

bool is_stranded(const View& view) {
  const NodeName& self = view.settings.self;
  const auto is_before_promotion = [&](const Record& record) {
    return record.operation && record.operation->old_primary == self && record.primary.owner == self &&
           record.operation->phase != Phase::promoting;
  };
  if (!is_before_promotion(view.record) || !is_before_promotion(latest_record(view))) {
    return false;
  }
  // After a boot, a quorum may have been forced without this node.
  const Report& own = *view.report_of(self);
  const bool is_alone = std::ranges::none_of(
      view.record.voters, [&](const NodeName& node) { return node != self && view.report_of(node) != nullptr; });
  return view.record.voters.size() == 2 && is_alone && is_indispensable(view) && own.promising && !own.leaving &&
         !view.consensus.is_changing_members;
}

}  // namespace efm::core
