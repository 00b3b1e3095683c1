#include "core/services/node_commands.h"

#include <fmt/core.h>

#include "core/services/group_events.h"
#include "core/services/placement_inputs.h"

namespace efm::core {
namespace {

std::string_view what_a_drain_leaves(const Record& record, const NodeName& node) {
  if (node == record.primary.owner) {
    return " The primary stays; efmctl drain -switchover moves it too.";
  }
  return record.members.at(node).has_database ? " Its standby is promoted only if no other can be." : "";
}

}  // namespace

Reply carry_out(const View& view, Draft& draft, const command::ManageNode& command) {
  const NodeSet nodes = members_called(draft.next, command.node);
  if (nodes.size() != 1) {
    return refuse_unknown_node(command.node);
  }
  const NodeName& node = *nodes.begin();
  ServicesRecord next = draft.next.services ? *draft.next.services : ServicesRecord{.model = Shared{Services{}}};
  std::string text;
  if (command.verb == command::NodeVerb::drain) {
    next.drained.insert(node);
    text = fmt::format("{} is drained: its groups move or stop, and it takes none until efmctl undrain.{}", node,
                       what_a_drain_leaves(draft.next, node));
  } else if (command.verb == command::NodeVerb::undrain) {
    next.drained.erase(node);
    text = fmt::format("{} is not drained.", node);
  } else if (!placement_inputs(view, draft.next).of(node).silent) {
    return refusal(fmt::format("{} is not down: most agents have heard it within node.timeout.", node));
  } else {
    next.confirmed_down.insert(node);
    draft.events.push_back(announce::node_confirmed_down(node));
    text = fmt::format("{} counts as down until it is heard again. What it ran may start elsewhere.", node);
  }
  draft.next.services = Shared{std::move(next)};
  return success(text);
}

Reply refuse_unknown_node(const std::string& name) {
  return refusal(fmt::format("{} is not the address or the node.name of exactly one member.", name));
}

}  // namespace efm::core
