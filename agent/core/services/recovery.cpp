#include "core/services/recovery.h"

namespace efm::core {

Remedy remedy_for(const Group& group, const Fault& fault) {
  const bool is_start = fault.verb == Verb::start;
  // From a resource that was running, "not configured" tells of this node, and not of the configuration.
  const bool is_fatal = is_start && fault.code == ocf::not_configured;
  const bool cannot_run_there = is_start || (fault.code >= ocf::bad_arguments && fault.code <= ocf::not_configured);
  const bool restarts = group.recovery == Recovery::restart || group.recovery == Recovery::restart_disable;
  if (restarts && !cannot_run_there && !fault.out_of_restarts) {
    return Remedy::restart;
  }
  if (is_fatal || group.recovery == Recovery::disable || group.recovery == Recovery::restart_disable) {
    return Remedy::disable;
  }
  return cannot_run_there ? Remedy::ban : Remedy::move;
}

}  // namespace efm::core
