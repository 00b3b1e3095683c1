#include "config/services/services_file.h"
#include "config/services/xml.h"
#include "config/syntax/text.h"

namespace efm::config {
namespace {

// Since OCF 1.1 an agent marks what its reload-agent action can change. Before, reload changed all that is not unique.
void read_reloadable(const pugi::xml_node& agent, AgentMetadata& metadata) {
  std::set<std::string> not_unique;
  for (const pugi::xml_node parameter : agent.child("parameters").children("parameter")) {
    if (parameter.attribute("reloadable").as_bool()) {
      metadata.reloadable.emplace(parameter.attribute("name").value());
    }
    if (!parameter.attribute("unique").as_bool() && parameter.attribute("unique-group").empty()) {
      not_unique.emplace(parameter.attribute("name").value());
    }
  }
  const bool is_modern = metadata.actions.contains("reload-agent");
  const std::string_view version = trim_blanks(agent.child_value("version"));
  const bool is_before_1_1 = version < "1.1";
  if (!is_modern && metadata.reloadable.empty() && is_before_1_1) {
    metadata.reloadable = std::move(not_unique);
  }
  if (is_modern || metadata.actions.contains("reload")) {
    metadata.reload_action = is_modern ? "reload-agent" : "reload";
  } else {
    metadata.reloadable.clear();
  }
}

}  // namespace

std::optional<AgentMetadata> parse_agent_metadata(std::string_view text) {
  pugi::xml_document document;
  if (!document.load_buffer(text.data(), text.size())) {
    return std::nullopt;
  }
  const pugi::xml_node agent = document.child("resource-agent");
  if (agent.empty()) {
    return std::nullopt;
  }
  AgentMetadata metadata;
  for (const pugi::xml_node parameter : agent.child("parameters").children("parameter")) {
    const std::string name = parameter.attribute("name").value();
    const std::string value = parameter.child("content").attribute("default").value();
    metadata.parameters.insert(name);
    if (!value.empty()) {
      metadata.defaults.emplace(name, value);
    } else if (parameter.attribute("required").as_bool()) {
      metadata.required.push_back(name);
    }
  }
  // Of several monitor actions the first is the plain one, and emplace keeps the first.
  for (const pugi::xml_node action : agent.child("actions").children("action")) {
    const auto time = [&](const char* attribute) {
      const auto value = parse_services_time(action.attribute(attribute).value());
      return value == Duration::zero() ? std::nullopt : value;
    };
    metadata.actions.emplace(action.attribute("name").value(),
                             AgentMetadata::Action{time("timeout"), time("interval")});
  }
  read_reloadable(agent, metadata);
  return metadata;
}

}  // namespace efm::config
