#include "sim/groups.h"

#include "config/services/services_file.h"

namespace efm::sim {

core::command::Apply apply_of(const std::string& rm) {
  const auto describe = [](const std::string& agent) {
    config::AgentMetadata metadata{.actions = {{"start", {1s}}, {"stop", {1s}}, {"monitor", {1s, 1s}}}};
    if (agent == "heartbeat/Noted") {
      metadata.actions["notify"] = {};
    }
    metadata.reload_action = "reload";
    metadata.reloadable = {"tuning"};
    return metadata;
  };
  config::Diagnostics diagnostics;
  auto services = config::parse_services("<rm>" + rm + "</rm>", "cluster.conf", diagnostics, describe);
  if (!services) {
    throw std::invalid_argument(to_string(diagnostics.errors));
  }
  return {core::Shared{std::move(*services)}};
}

Layout with_groups(Layout layout) {
  layout.configure = [configure = layout.configure](core::Settings& settings) {
    settings.runs_services = true;
    settings.alias = "host-" + settings.self;
    if (configure) {
      configure(settings);
    }
  };
  return layout;
}

std::string group_defect(Cluster& cluster) {
  const auto& record = cluster.record().services;
  if (!record) {
    return "there are no services";
  }
  std::map<NodeName, std::set<std::string>> expected;
  for (const auto& [name, group] : definitions(*record)) {
    const core::GroupRecord& state = record->groups.at(group->name);
    if (state.retiring || state.edit_step != core::EditStep::none || !state.notices.empty() ||
        state.assignments.size() != (state.disabled ? 0 : group->incarnations)) {
      return fmt::format("{} has {} assignments", name, state.assignments.size());
    }
    for (const core::Assignment& assignment : state.assignments) {
      if (assignment.stage != core::Stage::started) {
        return fmt::format("{} is not started on {}", name, assignment.node);
      }
      const Server* server = cluster.server(assignment.node);
      if ((group->follows_primary && assignment.node != cluster.writer()) ||
          (group->follows_standby && (server == nullptr || !server->stream))) {
        return fmt::format("{} is on {}, away from the database that it follows", name, assignment.node);
      }
      for (const core::Resource& resource : group->resources) {
        expected[assignment.node].insert(
            group->incarnations > 1 ? fmt::format("{}#{}", resource.name, assignment.incarnation) : resource.name);
      }
    }
  }
  for (const NodeName& node : cluster.nodes()) {
    if (cluster.environment().resources.running[node] != expected[node]) {
      return fmt::format("{} runs [{}], and not [{}]", node, to_string(cluster.environment().resources.running[node]),
                         to_string(expected[node]));
    }
  }
  return {};
}

}  // namespace efm::sim
