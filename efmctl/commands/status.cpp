#include "efmctl/commands/status.h"

#include "efmctl/commands/watch.h"
#include "efmctl/local_agent.h"
#include "efmctl/output/history_text.h"
#include "efmctl/output/overview.h"
#include "efmctl/output/status_json.h"
#include "efmctl/output/status_text.h"

namespace efm::ctl {

Exit cluster_status(const Arguments& arguments, const Console& console) {
  const LocalAgent agent{arguments.cluster()};
  if (arguments.has("watch")) {
    return watch_status(agent, console);
  }
  const core::Snapshot snapshot = agent.snapshot();
  console.say(cluster_status_text(agent.settings().cluster, snapshot));
  return exit_by(cluster_problems(snapshot).empty());
}

Exit cluster_status_json(const Arguments& arguments, const Console& console) {
  const core::Snapshot snapshot = LocalAgent{arguments.cluster()}.snapshot();
  console.say(cluster_json(snapshot));
  return exit_by(cluster_problems(snapshot).empty());
}

Exit node_status_json(const Arguments& arguments, const Console& console) {
  const core::Snapshot snapshot = LocalAgent{arguments.cluster()}.snapshot();
  console.say(node_json(snapshot));
  return exit_by(node_problems(snapshot, snapshot.self).empty());
}

Exit replication_status(const Arguments& arguments, const Console& console) {
  const LocalAgent agent{arguments.cluster()};
  const core::Snapshot snapshot = agent.snapshot();
  console.say(replication_status_text(agent.settings().cluster, snapshot));
  return exit_by(replication_problems(snapshot).empty());
}

Exit replication_status_json(const Arguments& arguments, const Console& console) {
  const core::Snapshot snapshot = LocalAgent{arguments.cluster()}.snapshot();
  console.say(replication_json(snapshot));
  return exit_by(replication_problems(snapshot).empty());
}

Exit history(const Arguments& arguments, const Console& console) {
  if (arguments.has("json")) {
    return history_json(arguments, console);
  }
  console.say(history_text(LocalAgent{arguments.cluster()}.snapshot()));
  return Exit::success;
}

Exit history_json(const Arguments& arguments, const Console& console) {
  console.say(operations_json(LocalAgent{arguments.cluster()}.snapshot()));
  return Exit::success;
}

}  // namespace efm::ctl
