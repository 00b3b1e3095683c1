#include "efmctl/commands/reset.h"

#include <fmt/core.h>

#include <stdexcept>

#include "core/cluster/node.h"
#include "efmctl/commands/nodes.h"
#include "efmctl/local_agent.h"
#include "host/loop/deadline.h"

namespace efm::ctl {
namespace {

constexpr Duration reset_poll_period{100};

// Throws unless the user agrees.
void require_consent(const Arguments& arguments, const Console& console, const std::string& consequence) {
  console.say(consequence);
  if (!arguments.has("yes") && !console.confirm("Go ahead?")) {
    throw std::runtime_error("nothing was changed. Answer yes, or add -yes.");
  }
}

// By its address or its node.name. Throws if there is no such member.
NodeName member_argument(const Arguments& arguments, const LocalAgent& agent) {
  NodeName node = address_of(agent, arguments.get("NODE"));
  if (!agent.snapshot().nodes.contains(node)) {
    throw std::invalid_argument(fmt::format("{} is not a member of this cluster.", node));
  }
  return node;
}

// The runner's own word counts: a reset may cost the cluster the majority that would record it.
Exit follow_reset(const LocalAgent& agent, const NodeName& node, core::RequestId id, const Console& console) {
  const config::Settings& settings = agent.settings();
  const host::Deadline deadline{static_cast<Duration::rep>(core::max_reset_methods) *
                                (settings.reset.timeout + 2 * settings.timing.node_timeout)};
  std::string failure = "the node that was to do it has not answered";
  while (deadline.sleep(reset_poll_period)) {
    const core::Snapshot snapshot = agent.snapshot();
    for (const auto& [runner, status] : snapshot.nodes) {
      const auto result = status.report.reset.results.find(node);
      if (result == status.report.reset.results.end() || result->second.request != id) {
        continue;
      }
      if (result->second.is_down) {
        console.say(fmt::format("{} was reset: {}.", node, result->second.detail));
        return Exit::success;
      }
      failure = result->second.detail;
    }
    const core::ResetCase* open = core::find_reset_case(snapshot.record.value(), node);
    if (open == nullptr || open->order.request != id || open->failures > 0) {
      break;
    }
  }
  console.complain(fmt::format("The reset of {} was not confirmed: {}.", node, failure));
  return Exit::failure;
}

}  // namespace

Exit reset_node(const Arguments& arguments, const Console& console) {
  const LocalAgent agent{arguments.cluster()};
  const core::Snapshot snapshot = agent.snapshot();
  const NodeName node = member_argument(arguments, agent);
  const bool is_primary = snapshot.record && snapshot.record->primary.owner == node;
  require_consent(arguments, console,
                  fmt::format("This cuts the power of {}{} without a shutdown, and ends all that runs there.{}", node,
                              node == snapshot.self ? ", which is this host," : "",
                              is_primary ? " It is the primary, so writes stop until it is back or replaced." : ""));
  const core::Reply reply = agent.ask(core::command::ResetNode{node});
  const Exit ordered = show_reply(reply, console);
  return reply.follow ? follow_reset(agent, node, *reply.follow, console) : ordered;
}

Exit reset_status(const Arguments& arguments, const Console& console) {
  const core::Reply reply = LocalAgent{arguments.cluster()}.ask(core::command::CheckDevices{});
  console.say(reply.text);
  return exit_by(reply.ok);
}

// The command is itself the user's word, and scripts give it without -yes. So only a terminal is asked.
Exit confirm_down(const Arguments& arguments, const Console& console) {
  const LocalAgent agent{arguments.cluster()};
  const NodeName node = address_of(agent, arguments.get("NODE"));
  if (console.in_is_terminal) {
    require_consent(
        arguments, console,
        fmt::format("This lets all that {0} ran start elsewhere. Unless {0} is off, it may then run twice.", node));
  }
  return show_reply(agent.ask(core::command::ManageNode{core::command::NodeVerb::confirm_down, node}), console);
}

Exit enable_node(const Arguments& arguments, const Console& console) {
  const LocalAgent agent{arguments.cluster()};
  return show_reply(agent.ask(core::command::DisableNode{member_argument(arguments, agent), false}), console);
}

Exit disable_node(const Arguments& arguments, const Console& console) {
  const LocalAgent agent{arguments.cluster()};
  const NodeName node = member_argument(arguments, agent);
  require_consent(arguments, console,
                  fmt::format("This takes the vote of {0}, and moves or stops its groups. {0} is neither promoted nor "
                              "reset until efmctl enable-node.",
                              node));
  return show_reply(agent.ask(core::command::DisableNode{node}), console);
}

Exit force_quorum(const Arguments& arguments, const Console& console) {
  const LocalAgent agent{arguments.cluster()};
  NodeSet heard;
  NodeSet absent;
  for (const auto& [node, status] : agent.snapshot().nodes) {
    (status.heard ? heard : absent).insert(node);
  }
  if (absent.empty()) {
    throw std::runtime_error("this agent hears every member, so there is nothing to force.");
  }
  require_consent(
      arguments, console,
      fmt::format("This lets {0} go on without {1}, and promote a standby if the primary is gone.\n"
                  "Make sure that the agents and databases on {1} are off. If they run, there can be two primaries. "
                  "Whatever only they hold is lost.",
                  to_string(heard), to_string(absent)));
  return show_reply(agent.ask(core::command::ForceQuorum{}), console);
}

}  // namespace efm::ctl
