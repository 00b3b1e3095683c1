#include "efmctl/setup/first_clone.h"

#include <fmt/core.h>

#include <stdexcept>

#include "efmctl/commands/follow.h"
#include "efmctl/setup/inheritance.h"
#include "efmctl/setup/local_server.h"
#include "efmctl/setup/waiting.h"
#include "postgres/files/configuration.h"

namespace efm::ctl::setup {
namespace {

// Follows the rebuild that is under way, or else the one that `request` begins. Gives the reason if that fails.
std::optional<std::string> rebuild_by(const core::Command& request, const LocalAgent& agent, const Console& console) {
  core::Reply reply;
  // A new member needs a moment to hear of the primary.
  await_snapshot(agent, agent_patience, [&](const core::Snapshot& snapshot) {
    const bool is_under_way = snapshot.rebuild && snapshot.rebuild->ending == core::Ending::none;
    reply = is_under_way ? core::Reply{.ok = true, .follow = snapshot.rebuild->id} : agent.ask(request);
    return reply.ok;
  });
  if (!reply.ok) {
    return reply.text;
  }
  if (!reply.follow || follow_rebuild(agent, *reply.follow, console) == Exit::success) {
    return std::nullopt;
  }
  return agent.snapshot().rebuild.value_or(core::Rebuild{}).detail;
}

// A clone has its source's configuration, which may name that host's address. False if there was nothing to change.
bool make_reachable(const Node& node, const Console& console) {
  const LocalServer local{node};
  const postgres::Parameters changes = listening_changes(configured_parameters(local.directory()), node.settings);
  if (!local.holds_data() || changes.empty()) {
    return false;
  }
  for (const auto& [name, value] : changes) {
    console.say(fmt::format("Setting {} = '{}' for this host, which takes a restart of the standby.", name, value));
  }
  local.directory().set_parameters(changes);
  local.stop();
  return true;
}

}  // namespace

void become_standby(const Node& node, const LocalAgent& agent, const Console& console) {
  std::optional<std::string> failure;
  if (const LocalServer local{node}; !local.holds_data()) {
    // Only what an earlier attempt has left is replaced.
    failure =
        rebuild_by(core::command::CreateStandby{.replace = local.directory().are_starts_blocked()}, agent, console);
  }
  if (make_reachable(node, console)) {
    require_snapshot(agent, "the agent has not seen the standby stop.",
                     [](const core::Snapshot& snapshot) { return core::is_down(own_report(snapshot).database); });
    failure.reset();
  }
  if (!failure && !is_monitored_standby(own_report(agent.snapshot()))) {
    failure = rebuild_by(core::command::Resume{}, agent, console);
  }
  if (failure) {
    throw std::runtime_error("this node is a member, but no standby yet: " + *failure);
  }
  require_snapshot(agent, "the standby does not stream.", [](const core::Snapshot& snapshot) {
    return is_monitored_standby(own_report(snapshot)) && own_report(snapshot).database.streaming;
  });
}

}  // namespace efm::ctl::setup
