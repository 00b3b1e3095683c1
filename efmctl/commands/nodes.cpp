#include "efmctl/commands/nodes.h"

#include <fmt/core.h>

#include <stdexcept>

#include "config/syntax/endpoint.h"
#include "efmctl/commands/follow.h"

namespace efm::ctl {
namespace {

using core::command::ManageNode;
using core::command::NodeVerb;

NodeSet bearers_of(const core::Snapshot& snapshot, const std::string& name) {
  core::Record record = snapshot.record.value_or(core::Record{});
  if (record.allowed.contains(config::canonical_node_name(name))) {
    return {};
  }
  // A coordinator of an earlier release records no names.
  for (const auto& [node, status] : snapshot.nodes) {
    if (status.report.services) {
      record.members[node].alias = status.report.services->alias;
    }
  }
  return members_called(record, name);
}

Exit move_primary_off(const LocalAgent& agent, const NodeName& node, const Console& console) {
  const core::Snapshot snapshot = agent.snapshot();
  if (!snapshot.record || snapshot.record->primary.owner != node) {
    return Exit::success;
  }
  const core::Reply reply = agent.ask(core::command::Promote{.switchover = true});
  show_reply(reply, console);
  return reply.follow ? follow_until_promoted(agent, *reply.follow, console) : Exit::failure;
}

}  // namespace

Exit show_reply(const core::Reply& reply, const Console& console) {
  if (reply.ok) {
    console.say(reply.text);
  } else {
    console.complain(reply.text);
  }
  return exit_by(reply.ok);
}

NodeName address_of(const LocalAgent& agent, const std::string& name) {
  const NodeName canonical = config::canonical_node_name(name);
  const bool is_numeric = config::is_ipv4_address(canonical) || config::is_ipv6_address(canonical);
  const NodeSet bearers = is_numeric ? NodeSet{} : bearers_of(agent.snapshot(), name);
  if (bearers.size() > 1) {
    throw std::invalid_argument(
        fmt::format("{} is the node.name of several members. Give one of {}.", name, to_string(bearers)));
  }
  return bearers.empty() ? config::parse_node_name(name) : *bearers.begin();
}

// The switchover comes first, since it may be refused. A drain would have stopped what follows the primary by then.
Exit drain(const Arguments& arguments, const Console& console) {
  const LocalAgent agent{arguments.cluster()};
  const NodeName node = address_of(agent, arguments.get("NODE"));
  if (arguments.has("switchover") && move_primary_off(agent, node, console) != Exit::success) {
    console.complain(fmt::format("{} was not drained.", node));
    return Exit::failure;
  }
  return show_reply(agent.ask(ManageNode{NodeVerb::drain, node}), console);
}

Exit undrain(const Arguments& arguments, const Console& console) {
  const LocalAgent agent{arguments.cluster()};
  return show_reply(agent.ask(ManageNode{NodeVerb::undrain, address_of(agent, arguments.get("NODE"))}), console);
}

}  // namespace efm::ctl
