#include "services/environment.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstdlib>

namespace efm::services {
namespace {

// Agents build file names from it, and seldom quote them. Pacemaker counts clones from 0.
std::string instance_name(const core::ResourceAction& action, unsigned incarnation) {
  std::string name = action.resource().name;
  std::ranges::replace_if(
      name, [](char letter) { return letter == '/' || letter == ' '; }, '_');
  return action.group->incarnations > 1 ? fmt::format("{}:{}", name, incarnation - 1) : name;
}

void add_incarnation(const core::ResourceAction& action, Environment& keys) {
  const core::Group& group = *action.group;
  keys["incarnation_number"] = std::to_string(action.incarnation);
  keys["incarnations_max_global"] = std::to_string(group.incarnations);
  keys["incarnations_max_node"] = std::to_string(group.incarnations_per_node);
  keys["CRM_meta_clone"] = std::to_string(action.incarnation - 1);
  keys["CRM_meta_clone_max"] = keys["incarnations_max_global"];
  keys["CRM_meta_clone_node_max"] = keys["incarnations_max_node"];
  keys["CRM_meta_globally_unique"] = "true";
  keys["CRM_meta_notify"] = action.resource().wants_notices ? "true" : "false";
}

void add_notice(const core::ResourceAction& action, Environment& keys) {
  const core::Notice& notice = action.notice;
  keys["target_incarnation"] = std::to_string(notice.incarnation);
  keys["target_node"] = notice.node;
  keys["target_action"] = to_string(notice.subject);
  keys["target_notify_type"] = to_string(notice.moment);
  if (notice.moment == core::Moment::post) {
    keys["target_result"] = std::to_string(notice.result);
  }

  // To Pacemaker's agents, a fence is a stop.
  const std::string operation = notice.subject == core::Subject::fence ? "stop" : to_string(notice.subject);
  keys["CRM_meta_notify_type"] = to_string(notice.moment);
  keys["CRM_meta_notify_operation"] = operation;
  const auto append = [&](const std::string& list, const std::string& word) {
    std::string& words = keys["CRM_meta_notify_" + list];
    words += words.empty() ? word : " " + word;
  };
  append(operation + "_resource", instance_name(action, notice.incarnation));
  append(operation + "_uname", notice.node);
  for (unsigned incarnation = 1; incarnation <= action.group->incarnations; ++incarnation) {
    const auto sibling = std::ranges::find(action.active, incarnation, &core::Sibling::incarnation);
    if (sibling == action.active.end()) {
      append("inactive_resource", instance_name(action, incarnation));
    } else {
      append("active_resource", instance_name(action, incarnation));
      append("active_uname", sibling->node);
    }
  }
}

}  // namespace

std::filesystem::path ocf_root() {
  const char* const root = std::getenv("OCF_ROOT");
  return root == nullptr ? "/usr/lib/ocf" : root;
}

Environment base_environment() {
  const std::string system_path = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin";
  const char* const path = std::getenv("PATH");
  return {{"PATH", path == nullptr ? system_path : path + (":" + system_path)},
          {"OCF_ROOT", ocf_root()},
          {"OCF_RA_VERSION_MAJOR", "1"},
          {"OCF_RA_VERSION_MINOR", "1"},
          {"OCF_EXIT_REASON_PREFIX", "ocf-exit-reason:"}};
}

Environment environment_for(const core::ResourceAction& action) {
  const core::Resource& resource = action.resource();
  Environment keys = resource.parameters;
  keys["CRM_meta_timeout"] = std::to_string(action.timeout().count());
  keys["CRM_meta_interval"] = std::to_string(action.verb == core::Verb::monitor ? action.check().interval.count() : 0);
  if (action.group->incarnations > 1) {
    add_incarnation(action, keys);
  }
  if (action.verb == core::Verb::notify) {
    add_notice(action, keys);
  }

  Environment environment = base_environment();
  for (const auto& [key, value] : keys) {
    environment["OCF_RESKEY_" + key] = value;
  }
  const std::filesystem::path agent = resource.agent;
  environment["OCF_RESOURCE_INSTANCE"] = instance_name(action, action.incarnation);
  environment["OCF_RESOURCE_TYPE"] = agent.filename();
  environment["OCF_RESOURCE_PROVIDER"] = agent.parent_path().filename();
  if (action.verb == core::Verb::monitor && action.check().level > 0) {
    environment["OCF_CHECK_LEVEL"] = std::to_string(action.check().level);
  }
  return environment;
}

}  // namespace efm::services
