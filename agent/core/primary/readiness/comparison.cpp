#include "core/primary/readiness/comparison.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>

#include "core/model/commit_rule.h"
#include "core/primary/readiness/checklist.h"

namespace efm::core {
namespace {

std::optional<std::uint64_t> limit_in(const Limits& limits, const std::string& name) {
  const auto found = limits.find(name);
  return found == limits.end() ? std::nullopt : std::optional{found->second};
}

std::optional<std::uint64_t> limit_of(const View& view, const NodeName& node, const std::string& name) {
  const Report* report = view.report_of(node);
  return report != nullptr && report->readiness ? limit_in(report->readiness->limits, name) : std::nullopt;
}

void compare_limit(const View& view, const Limits& own, const Limits& primarys, const std::string& name,
                   std::vector<Concern>& concerns) {
  const NodeName& self = view.settings.self;
  const NodeName& owner = view.record.primary.owner;
  const auto value = limit_in(own, name);
  const auto needed = limit_in(primarys, name);
  if (!value || !needed) {
    return;
  }
  if (*value < *needed) {
    concerns.push_back({.check = check::limits,
                        .node = self,
                        .cause = fmt::format("{} is {} on {} and {} on the primary {}, so that standby cannot replay "
                                             "the primary's WAL, and a promotion would stop it.",
                                             name, *value, self, *needed, owner),
                        .cure = fmt::format("Raise it to {} on {}, and restart that server.", *needed, self),
                        .spoils_promotion = true});
    return;
  }
  for (const auto& [node, voice] : view.members) {
    if (const auto theirs = limit_of(view, node, name); theirs && *theirs < *value) {
      concerns.push_back({.check = check::limits,
                          .node = self,
                          .cause = fmt::format("{} is {} on {} and {} on {}, which it could not follow.", name, *theirs,
                                               node, *value, self),
                          .cure = "Give it the same value on every node."});
      return;
    }
  }
}

void compare_switches(const View& view, const Limits& own, const Limits& primarys, std::vector<Concern>& concerns) {
  const NodeName& self = view.settings.self;
  const auto lacks = [&](const char* name) { return limit_in(own, name) == 0U && limit_in(primarys, name) == 1U; };
  if (lacks(writes_by_default)) {
    concerns.push_back(
        {.check = check::settings,
         .node = self,
         .cause = fmt::format("default_transaction_read_only is on for {}, so clients could not write there.", self),
         .cure = "Turn it off there, and reload. A standby refuses writes without it.",
         .spoils_promotion = true});
  }
  if (lacks(has_vip)) {
    concerns.push_back({.check = check::vip_interface,
                        .node = self,
                        .cause = fmt::format("The primary has a virtual IP, and {} has none for its clients.", self),
                        .cure = "Set virtual.ip there, and restart the agent.",
                        .spoils_promotion = true});
  }
  if (lacks(listens_on_vip)) {
    concerns.push_back({.check = check::settings,
                        .node = self,
                        .cause = fmt::format("The server on {} would not listen on the virtual IP.", self),
                        .cure = "Set listen_addresses = '*' there, and restart that server.",
                        .spoils_promotion = true});
  }
  if (lacks(archives_wal)) {
    concerns.push_back({.check = check::settings,
                        .node = self,
                        .cause = fmt::format("archive_mode is off on {}, so its promotion would end archiving.", self),
                        .cure = "Set it up as on the primary, and restart that server."});
  }
}

// A primary whose commits wait for a standby counts: the DBA has chosen to wait for its return rather than lose one.
void compare_synchronous_names(const View& view, std::vector<Concern>& concerns) {
  const Settings& settings = view.settings;
  const std::string& names = view.report_of(settings.self)->database.synchronous_standby_names;
  if (names.empty() || settings.synchronous_mode != SynchronousMode::unmanaged || settings.give_up_synchronous) {
    return;
  }
  const CommitRule rule = parse_commit_rule(names);
  std::size_t able = 0;
  for (const auto& [node, member] : view.record.members) {
    const bool may_count = member.application_name.empty() || counts_towards(rule, member.application_name);
    const bool is_left = node != view.record.primary.owner || view.record.primary.commit_rule.count > 0;
    able += member.has_database && node != settings.self && may_count && is_left ? 1 : 0;
  }
  for (const std::string& outsider : view.record.primary.commit_rule.outsiders) {
    able += counts_towards(rule, outsider) ? 1 : 0;
  }
  if (able < (settings.lower_acknowledgements ? 1 : rule.count)) {
    concerns.push_back({.check = check::synchronous,
                        .node = settings.self,
                        .cause = fmt::format("synchronous_standby_names is '{}' on {}. Too few other nodes bear those "
                                             "names, so after its promotion every commit would wait.",
                                             names, settings.self),
                        .cure = "List every database node's application name there, or set synchronous.mode.",
                        .spoils_promotion = true});
  }
}

}  // namespace

std::vector<Concern> compare_with_others(const View& view, const Limits& own, const Limits& primarys) {
  std::vector<Concern> concerns;
  for (const char* name : shared_limits) {
    compare_limit(view, own, primarys, name, concerns);
  }
  compare_switches(view, own, primarys, concerns);
  compare_synchronous_names(view, concerns);
  return concerns;
}

std::vector<Concern> compare_for_return(const View& view, const NodeName& candidate) {
  const NodeName& owner = view.record.primary.owner;
  std::vector<Concern> concerns;
  for (const char* name : shared_limits) {
    const auto changed = limit_of(view, owner, after_restart(name));
    // As a standby it starts with no less than it has had.
    const auto value = std::max(changed, limit_of(view, owner, name));
    const auto needed = limit_of(view, candidate, name);
    if (value && needed && *value < *needed) {
      concerns.push_back({.check = check::limits,
                          .node = owner,
                          .cause = fmt::format("{} would start with {} = {}, and could not follow {}, which has {}.",
                                               owner, name, *value, candidate, *needed),
                          .cure = fmt::format("Set it to {} on {}.", *needed, owner),
                          .spoils_return = true});
    }
  }
  return concerns;
}

}  // namespace efm::core
