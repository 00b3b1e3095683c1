#include "efmctl/setup/waiting.h"

#include <stdexcept>

#include "host/loop/deadline.h"

namespace efm::ctl::setup {

core::Snapshot await_snapshot(const LocalAgent& agent, Duration limit, const Condition& condition) {
  core::Snapshot snapshot;
  host::wait_until(host::Deadline{limit}, Duration{100}, [&] {
    snapshot = agent.snapshot();
    return condition(snapshot);
  });
  return snapshot;
}

core::Snapshot require_snapshot(const LocalAgent& agent, const std::string& failure, const Condition& condition) {
  bool is_met = false;
  core::Snapshot snapshot = await_snapshot(agent, agent_patience, [&](const core::Snapshot& latest) {
    is_met = condition(latest);
    return is_met;
  });
  if (is_met) {
    return snapshot;
  }
  std::string text = failure;
  const core::Report& own = own_report(snapshot);
  for (const std::string& reason : {snapshot.activity, own.hindrance, own.database.error}) {
    text += reason.empty() ? "" : "\n" + reason;
  }
  throw std::runtime_error(text + "\nThe agent's log is " + agent.settings().log_file().string() + ".");
}

}  // namespace efm::ctl::setup
