#include "efmctl/commands/services.h"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <stdexcept>

#include "config/syntax/values.h"
#include "efmctl/commands/nodes.h"
#include "efmctl/commands/plan.h"
#include "efmctl/local_agent.h"

namespace efm::ctl {
namespace {

// While an old definition retires, the record holds it beside the new one, and the state of every incarnation too.
constexpr std::size_t max_encoded_services_bytes = std::size_t{1} << 20U;

Exit ask_and_tell(const Arguments& arguments, const Console& console, const core::ClusterCommand& command) {
  return show_reply(LocalAgent{arguments.cluster()}.ask(command), console);
}

// As the coordinator, an agent of an earlier release would ignore these parts of the file, and drop them.
void refuse_what_an_agent_would_ignore(const Arguments& arguments, const core::Services& services) {
  const auto follows_standby = [](const auto& group) { return group->follows_standby; };
  if (services.primary.policy.empty() && std::ranges::none_of(services.groups, follows_standby)) {
    return;
  }
  for (const auto& [node, status] : LocalAgent{arguments.cluster()}.snapshot().nodes) {
    if (status.report.cluster_id != 0 && !status.report.places_primary) {
      throw std::runtime_error(fmt::format(
          "the agent on {} is of a release that knows neither <primary> nor follow=\"standby\". Upgrade it first.",
          node));
    }
  }
}

core::ServicesStatus fetch_services_status(const Arguments& arguments) {
  core::Snapshot snapshot = LocalAgent{arguments.cluster()}.snapshot();
  if (!snapshot.record) {
    throw std::runtime_error("this agent has not joined a cluster yet.");
  }
  return std::move(snapshot.services);
}

bool is_all_as_wanted(const core::ServicesStatus& status) {
  return std::ranges::all_of(status.groups, [](const core::GroupStatus& group) {
    return std::ranges::all_of(group.incarnations, &core::IncarnationStatus::is_as_wanted);
  });
}

std::string services_table(const core::ServicesStatus& status) {
  struct Row {
    std::string group, state, node, reason;
  };
  std::vector<Row> rows{{"GROUP", "STATE", "NODE", "WHY"}};
  std::string notes;
  for (const core::GroupStatus& group : status.groups) {
    const bool is_numbered = std::ranges::any_of(group.incarnations, [](const auto& each) { return each.number > 1; });
    for (const core::IncarnationStatus& each : group.incarnations) {
      rows.push_back({is_numbered ? fmt::format("{}#{}", group.name, each.number) : group.name,
                      each.state + (group.frozen ? ", frozen" : ""), each.node.empty() ? "-" : each.node, each.reason});
    }
    if (!group.last_fault.empty()) {
      notes += fmt::format("\nThe last fault of {}: {}", group.name, group.last_fault);
    }
  }
  const auto width = [&](std::string Row::*column) {
    return (std::ranges::max(rows, {}, [&](const Row& row) { return (row.*column).size(); }).*column).size();
  };
  const std::array widths{width(&Row::group), width(&Row::state), width(&Row::node)};
  std::string text;
  for (const Row& row : rows) {
    text += fmt::format("{:<{}}  {:<{}}  {:<{}}  {}", row.group, widths[0], row.state, widths[1], row.node, widths[2],
                        row.reason);
    text.erase(text.find_last_not_of(' ') + 1);
    text += '\n';
  }
  return text + notes + (status.drained.empty() ? "" : fmt::format("\nDrained: {}.", to_string(status.drained)));
}

}  // namespace

Exit apply(const Arguments& arguments, const Console& console) {
  auto services = read_services(arguments.get("FILE"), console);
  if (!services) {
    console.complain("Nothing was changed.");
    return Exit::failure;
  }
  refuse_what_an_agent_would_ignore(arguments, *services);
  const core::ClusterCommand command =
      core::command::Apply{core::Shared{std::move(*services)}, arguments.has("dry-run")};
  if (const std::size_t size = codec::encode(core::Command{command}).size(); size > max_encoded_services_bytes) {
    throw std::runtime_error(
        fmt::format("with every reference resolved the services take {} bytes, and the limit is {}.", size,
                    max_encoded_services_bytes));
  }
  return ask_and_tell(arguments, console, command);
}

Exit service_status(const Arguments& arguments, const Console& console) {
  const core::ServicesStatus status = fetch_services_status(arguments);
  console.say(status.groups.empty() ? "There are no groups. efmctl apply puts a services file in force."
                                    : services_table(status));
  return exit_by(is_all_as_wanted(status));
}

Exit service_status_json(const Arguments& arguments, const Console& console) {
  using Json = nlohmann::json;
  const core::ServicesStatus status = fetch_services_status(arguments);
  Json groups = Json::object();
  for (const core::GroupStatus& group : status.groups) {
    Json incarnations = Json::array();
    for (const core::IncarnationStatus& each : group.incarnations) {
      incarnations.push_back({{"number", each.number},
                              {"state", each.state},
                              {"node", each.node.empty() ? Json{} : Json(each.node)},
                              {"epoch", each.epoch},
                              {"reason", each.reason}});
    }
    groups[group.name] = {{"frozen", group.frozen},
                          {"incarnations", incarnations},
                          {"runtimedomain", group.runtime_domain},
                          {"lastfault", group.last_fault}};
  }
  console.say(
      Json{{"groups", groups}, {"drained", status.drained}}.dump(2, ' ', false, Json::error_handler_t::replace));
  return exit_by(is_all_as_wanted(status));
}

Exit send_group_verb(core::command::GroupVerb verb, const Arguments& arguments, const Console& console) {
  core::command::ManageGroup command{.verb = verb, .group = arguments.get("GROUP"), .target = arguments.get("target")};
  if (arguments.has("incarnation")) {
    command.incarnation =
        static_cast<unsigned>(config::parse_integer(arguments.get("incarnation"), 1, core::max_incarnations_per_group));
  }
  return ask_and_tell(arguments, console, command);
}

}  // namespace efm::ctl
