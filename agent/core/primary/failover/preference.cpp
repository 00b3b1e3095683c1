#include "core/primary/failover/preference.h"

#include "core/placement/domain.h"
#include "core/services/followers.h"

namespace efm::core {

const Domain& primary_domain(const Record& record) {
  static const Domain anywhere;
  return record.services ? primary_domain(*record.services->model) : anywhere;
}

bool is_kept_out_by_domain(const Record& record, const NodeName& node) {
  return is_on_priority_list(record, node) && !admits(primary_domain(record), node);
}

Preference preference_for(const View& view, const NodeName& node, bool is_far_behind) {
  return {is_drained(view.record, node), is_far_behind, rank_in(primary_domain(view.record), node),
          followers_left_out(view, node).size()};
}

}  // namespace efm::core
