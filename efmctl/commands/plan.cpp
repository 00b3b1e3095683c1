#include "efmctl/commands/plan.h"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <stdexcept>

#include "config/services/services_file.h"
#include "config/syntax/text.h"
#include "core/placement/rehearsal.h"
#include "services/policy_script.h"
#include "services/resource_agent.h"

namespace efm::ctl {
namespace {

// A file without <clusternodes> leaves the nodes to its domains and to -node.
std::vector<NodeName> nodes_to_plan_for(const core::Services& services, const Arguments& arguments) {
  std::vector<NodeName> nodes = named_nodes(services);
  if (!services.nodes.empty()) {
    nodes.resize(services.nodes.size());
  }
  for (const NodeName& node : arguments.all("node")) {
    if (std::ranges::count(nodes, node) == 0) {
      nodes.push_back(node);
    }
  }
  for (const char* option : {"down", "primary"}) {
    for (const NodeName& node : arguments.all(option)) {
      if (std::ranges::count(nodes, node) == 0) {
        throw std::invalid_argument(fmt::format("-{} names {}, which is not a node of the file. Its nodes are: {}.",
                                                option, config::in_quotes(node), config::join(nodes, ", ")));
      }
    }
  }
  return nodes;
}

std::string plan_json(const core::Services& services, const core::Plan& plan, const NodeName& primary) {
  nlohmann::json document{{"placement", nlohmann::json::object()}, {"reasons", nlohmann::json::object()}};
  if (!services.primary.policy.empty()) {
    document["primary"] = primary.empty() ? nlohmann::json{} : nlohmann::json(primary);
  }
  for (std::size_t index = 0; index < plan.size(); ++index) {
    const std::string& name = services.groups[index]->name;
    nlohmann::json& nodes = document["placement"][name] = nlohmann::json::array();
    for (const core::Choice& choice : plan[index].incarnations) {
      if (!choice.node.empty()) {
        nodes.push_back(choice.node);
      }
      document["reasons"][name].push_back(
          {{"node", choice.node.empty() ? nlohmann::json{} : nlohmann::json(choice.node)},
           {"reason", explain(choice.grounds)}});
    }
  }
  return document.dump(2, ' ', false, nlohmann::json::error_handler_t::replace);
}

std::string plan_text(const core::Services& services, const core::Plan& before, const core::Plan& plan) {
  std::string text;
  for (std::size_t index = 0; index < plan.size(); ++index) {
    for (unsigned number = 1; number <= plan[index].incarnations.size(); ++number) {
      const auto& [node, grounds] = plan[index].incarnations[number - 1];
      const NodeName& was = before[index].incarnations[number - 1].node;
      std::string fate = node.empty() ? "does not run" : "runs on " + node;
      if (!was.empty() && was != node) {
        fate = node.empty() ? "stops on " + was : fmt::format("moves from {} to {}", was, node);
      }
      text += fmt::format("{} {}, because {}.\n", label(*services.groups[index], number), fate, explain(grounds));
    }
  }
  return text.empty() ? "The file has no groups." : text;
}

}  // namespace

std::optional<core::Services> read_services(const std::string& file, const Console& console) {
  config::Diagnostics diagnostics;
  auto services = config::load_services(file, diagnostics, services::describe_agent);
  console.report(diagnostics);
  return services;
}

Exit plan(const Arguments& arguments, const Console& console) {
  const auto services = read_services(arguments.get("FILE"), console);
  if (!services) {
    return Exit::failure;
  }
  std::vector<NodeName> nodes = nodes_to_plan_for(*services, arguments);
  if (nodes.empty()) {
    console.complain("warning: the file names no nodes. Name them with -node.");
  }
  core::Rehearsal rehearsal{
      *services, [&](const core::PolicyQuestion& question) {
        core::PolicyAnswer answer = services::run_policy_script(question);
        if (answer.domain.empty()) {
          console.complain(fmt::format("warning: the policy script of {} failed, so its domain stays as it was: {}",
                                       question.group, answer.error));
        }
        return answer;
      }};
  // What is already running stays where it can, so the nodes go down under a cluster that had them all.
  const core::Plan before = rehearsal.with_nodes(nodes, arguments.get("primary"));
  const std::vector<NodeName> down = arguments.all("down");
  std::erase_if(nodes, [&](const NodeName& node) { return std::ranges::count(down, node) > 0; });
  const core::Plan& after = down.empty() ? before : rehearsal.with_nodes(nodes, arguments.get("primary"));
  const NodeName& primary = rehearsal.primary();
  if (!arguments.has("json") && !services->primary.policy.empty()) {
    console.say(primary.empty() ? "No node that is up may be the PostgreSQL primary."
                                : fmt::format("The PostgreSQL primary is on {}.", primary));
  }
  console.say(arguments.has("json") ? plan_json(*services, after, primary) : plan_text(*services, before, after));
  return Exit::success;
}

}  // namespace efm::ctl
