#include "efmctl/commands/change.h"

#include <fmt/core.h>

#include <stdexcept>

#include "config/syntax/text.h"
#include "config/syntax/values.h"
#include "efmctl/commands/follow.h"
#include "efmctl/commands/nodes.h"
#include "efmctl/commands/planned.h"
#include "efmctl/local_agent.h"

namespace efm::ctl {
namespace {

namespace command = core::command;

using Follower = Exit (*)(const LocalAgent&, core::RequestId, const Console&);

Exit send(const Arguments& arguments, const Console& console, const core::Command& request, Follower follow = nullptr) {
  const LocalAgent agent{arguments.cluster()};
  const core::Reply reply = agent.ask(request);
  if (!reply.ok) {
    console.complain(reply.text);
    return Exit::failure;
  }
  console.say(reply.text);
  return reply.follow && follow != nullptr ? follow(agent, *reply.follow, console) : Exit::success;
}

// Empty if it was not given.
NodeName node_argument(const Arguments& arguments, const std::string& name) {
  return arguments.has(name) ? address_of(LocalAgent{arguments.cluster()}, arguments.get(name)) : "";
}

unsigned priority_argument(const Arguments& arguments) {
  constexpr int lowest_priority = 9999;
  return static_cast<unsigned>(config::parse_integer(arguments.get("PRIORITY"), 0, lowest_priority));
}

}  // namespace

Exit promote(const Arguments& arguments, const Console& console) {
  const command::Promote request{.switchover = arguments.has("switchover"),
                                 .target = node_argument(arguments, "target"),
                                 .settings_source = node_argument(arguments, "sourcenode"),
                                 .quiet = arguments.has("quiet"),
                                 .run_scripts = !arguments.has("noscripts"),
                                 .dry_run = arguments.has("dry-run"),
                                 .accept_data_loss = arguments.has("accept-data-loss"),
                                 .skip_checks = arguments.has("skip-checks")};
  if (arguments.has("at") || arguments.has("cancel")) {
    return schedule_switchover(arguments, request, console);
  }
  return send(arguments, console, request, follow_operation);
}

Exit resume(const Arguments& arguments, const Console& console) {
  return send(arguments, console, command::Resume{}, follow_rebuild);
}

Exit allow_node(const Arguments& arguments, const Console& console) {
  command::AllowNode request{config::parse_node_name(arguments.get("ADDRESS"))};
  if (arguments.has("PRIORITY")) {
    request.priority = priority_argument(arguments);
  }
  return send(arguments, console, request);
}

Exit disallow_node(const Arguments& arguments, const Console& console) {
  return send(arguments, console, command::DisallowNode{node_argument(arguments, "ADDRESS")});
}

Exit set_priority(const Arguments& arguments, const Console& console) {
  return send(arguments, console,
              command::SetPriority{node_argument(arguments, "ADDRESS"), priority_argument(arguments)});
}

Exit pause_cluster(const Arguments& arguments, const Console& console) {
  return send(arguments, console, command::Pause{.paused = true});
}

Exit unpause_cluster(const Arguments& arguments, const Console& console) {
  return send(arguments, console, command::Pause{.paused = false});
}

Exit reload(const Arguments& arguments, const Console& console) {
  return send(arguments, console, command::Reload{});
}

Exit reset_members(const Arguments& arguments, const Console& console) {
  return send(arguments, console, command::ResetMembers{});
}

Exit stop_cluster(const Arguments& arguments, const Console& console) {
  if (arguments.has("databases")) {
    return stop_databases(arguments, console);
  }
  if (arguments.has("json")) {
    throw std::invalid_argument("-json needs -databases.");
  }
  return send(arguments, console, command::StopCluster{});
}

Exit test_notification(const Arguments& arguments, const Console& console) {
  return send(arguments, console, command::TestNotification{});
}

}  // namespace efm::ctl
