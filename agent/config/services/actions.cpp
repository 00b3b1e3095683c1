#include "config/services/actions.h"

#include <fmt/core.h>

#include <algorithm>

#include "config/syntax/text.h"
#include "core/base/text.h"

namespace efm::config {
namespace {

constexpr Duration least_action_time{10};
constexpr unsigned deepest_check_level = 20;

std::optional<Duration> read_timeout(XmlElement& action) {
  if (parse_services_time(action.text("timeout").value_or("")) == Duration::zero()) {
    action.warn("unlike under rgmanager, a timeout of 0 does not lift the limit. The default timeout holds.");
    return std::nullopt;
  }
  return action.time("timeout", least_action_time);
}

// Each depth is a check of its own, and "*" stands for all that there are so far.
void read_check(XmlElement& action, core::Resource& resource) {
  const auto timeout = read_timeout(action);
  const auto interval = action.time("interval", Duration::zero());
  const bool is_for_all = action.text("depth") == "*";
  const unsigned level = is_for_all ? 0 : action.number("depth", 0, deepest_check_level).value_or(0);
  if (level == 0) {
    resource.monitor_timeout = timeout.value_or(resource.monitor_timeout);
    resource.monitor_interval = interval.value_or(resource.monitor_interval);
  } else if (std::ranges::count(resource.deep_checks, level, &core::Check::level) == 0) {
    resource.deep_checks.push_back({level, resource.monitor_interval, resource.monitor_timeout});
  }
  for (core::Check& check : resource.deep_checks) {
    if (is_for_all || check.level == level) {
      check = {check.level, interval.value_or(check.interval), timeout.value_or(check.timeout)};
    }
  }
}

}  // namespace

void read_actions(const XmlElement& parent, core::Resource& resource) {
  for (XmlElement& action : parent.children()) {
    if (action.tag() != "action") {
      continue;
    }
    const std::string name = to_lower(action.name().value_or(""));
    if (name == "start") {
      resource.start_timeout = read_timeout(action).value_or(resource.start_timeout);
    } else if (name == "stop") {
      resource.stop_timeout = read_timeout(action).value_or(resource.stop_timeout);
    } else if (name == "status" || name == "monitor") {
      read_check(action, resource);
    } else {
      action.warn(fmt::format("the action {} is not used.", in_quotes(name)));
      continue;
    }
    action.warn_of_unused_attributes();
  }
}

}  // namespace efm::config
