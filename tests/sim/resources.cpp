#include "sim/resources.h"

#include "sim/checker.h"

namespace efm::sim {
namespace {

using core::Verb;

// For an agent to find that it has no lease, and to stop what it finds.
constexpr Duration time_to_take_stock = 12s;

std::string instance_of(const core::ResourceAction& action) {
  const std::string& name = action.resource().name;
  return action.group->incarnations > 1 ? fmt::format("{}#{}", name, action.incarnation) : name;
}

std::string call_of(const NodeName& node, const core::ResourceAction& action) {
  std::string call = fmt::format("{} {} {}", node, to_string(action.verb), instance_of(action));
  if (action.verb == Verb::monitor && action.check().level > 0) {
    return fmt::format("{} at depth {}", call, action.check().level);
  }
  if (action.verb != Verb::notify) {
    return call;
  }
  const core::Notice& notice = action.notice;
  return fmt::format("{}: {} {} #{} on {}{}", call, to_string(notice.moment), to_string(notice.subject),
                     notice.incarnation, notice.node, notice.result == 0 ? "" : fmt::format(" gave {}", notice.result));
}

}  // namespace

Duration Resources::begin(const NodeName& node, const core::ResourceAction& action) {
  const std::string call = call_of(node, action);
  if (action.verb == Verb::probe) {
    probes.insert(call);
  } else if (action.verb != Verb::monitor) {
    calls.push_back(call);
  }
  if (action.verb == Verb::start) {
    for (const auto& [other, instances] : running) {
      const bool is_excused =
          takeovers_[{other, instance_of(action)}] == core::Takeover::lease && world_.now() < unattended_until_[other];
      if (other != node && instances.contains(instance_of(action)) && !is_excused && !action.resource().shared) {
        throw Violation(fmt::format("at {}: {} runs twice, on {} and {}", to_string(world_.now()), instance_of(action),
                                    other, node));
      }
    }
    running[node].insert(instance_of(action));
    takeovers_[{node, instance_of(action)}] = action.group->takeover;
  }
  if (const auto forced = forced_codes.find(call); forced != forced_codes.end() && forced->second == hangs) {
    return action.timeout();
  }
  return world_.chance(slow_percent) ? action.timeout() - 10ms : world_.draw(5ms, 50ms);
}

core::ActionResult Resources::end(const NodeName& node, const core::ResourceAction& action) {
  if (const auto forced = forced_codes.find(call_of(node, action)); forced != forced_codes.end()) {
    if (action.verb == Verb::start && forced->second == core::ocf::not_installed) {
      running[node].erase(instance_of(action));
    }
    return {forced->second == hangs ? core::ocf::generic_error : forced->second, "it was made to"};
  }
  if ((action.verb == Verb::start || action.verb == Verb::monitor) && world_.chance(failure_percent)) {
    return {core::ocf::generic_error, "bad luck"};
  }
  if (action.resource().type == "Client" && !takes_writes(node)) {
    if (action.verb == Verb::stop) {
      ++stops_without_database;
    } else if (running[node].contains(instance_of(action))) {
      return {core::ocf::generic_error, "its database takes no writes"};
    }
  }
  if (action.verb == Verb::stop) {
    running[node].erase(instance_of(action));
  }
  const bool is_check = action.verb == Verb::probe || action.verb == Verb::monitor;
  if (is_check && !running[node].contains(instance_of(action))) {
    return {core::ocf::not_running, "it is not running"};
  }
  return {core::ocf::success};
}

void Resources::on_power_off(const NodeName& node) {
  running.erase(node);
  unattended_until_.erase(node);
}

void Resources::on_attended(const NodeName& node) {
  Time& until = unattended_until_[node];
  until = std::min(until, world_.now() + time_to_take_stock);
}

std::string Resources::where(const std::string& instance) const {
  std::string nodes;
  for (const auto& [node, instances] : running) {
    if (instances.contains(instance)) {
      nodes += nodes.empty() ? node : " " + node;
    }
  }
  return nodes;
}

}  // namespace efm::sim
