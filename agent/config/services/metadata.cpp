#include "config/services/services_file.h"
#include "config/services/xml.h"

namespace efm::config {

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
  return metadata;
}

}  // namespace efm::config
