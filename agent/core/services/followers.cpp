#include "core/services/followers.h"

#include <algorithm>

#include "core/placement/policy.h"

namespace efm::core {
namespace {

// A planned change disturbs nothing until its checks have passed.
bool is_role_leaving(const Record& record) {
  return record.operation && (record.operation->phase != Phase::checkpointing || record.operation->stops_followers);
}

// A server that is slow, or turns the agent away, may still serve those that are connected.
Serving serves_clients(const Record& record, const Report* report) {
  if (report == nullptr) {
    return Serving::unknown;
  }
  switch (report->database.state) {
    case ServerState::running:
      return is_foreign(record, report->database) ? Serving::no : Serving::yes;
    case ServerState::unknown:
    case ServerState::refusing:
    case ServerState::unresponsive:
      return Serving::unknown;
    default:
      return Serving::no;
  }
}

bool is_in_domain_of(const Services& model, const Group& group, const GroupRecord& state, const NodeName& node) {
  const FailoverPolicy& policy = policy_of(model, group);
  return !policy.domain.restricted ||
         std::ranges::count(domain_in_force(policy, state.leanings.runtime_domain), node) > 0;
}

}  // namespace

Serving serves_as_primary(const View& view, const Record& record, const NodeName& node) {
  if (node != record.primary.owner || is_role_leaving(record)) {
    return Serving::no;
  }
  const Report* report = view.report_of(node);
  if (const Serving serving = serves_clients(record, report); serving != Serving::yes) {
    return serving;
  }
  if (report->database.in_recovery) {
    return Serving::no;
  }
  return record.operation ? Serving::unknown : Serving::yes;
}

Serving serves_as_standby(const View& view, const Record& record, const NodeName& node) {
  const bool is_candidate = record.operation && record.operation->candidate == node;
  if (node == record.primary.owner || (is_candidate && is_role_leaving(record))) {
    return Serving::no;
  }
  const Report* report = view.report_of(node);
  if (report == nullptr || (report->role != Role::witness && report->database.state == ServerState::unknown)) {
    return Serving::unknown;
  }
  const Serving serving = serves_clients(record, report);
  if (serving == Serving::no || report->role != Role::standby || report->stalled) {
    return Serving::no;
  }
  // No standby streams while the primary restarts or is replaced, and that is no reason to move anything.
  return report->database.streaming && !is_candidate ? serving : Serving::unknown;
}

void review_follower(const Review& review, GroupCase& item) {
  if (!follows_database(item.group) || review.is_frozen(item)) {
    return;
  }
  const auto serving_on = [&](const NodeName& node) {
    const NodeFacts& facts = review.inputs.of(node);
    return item.group.follows_primary ? facts.as_primary : facts.as_standby;
  };
  for (Assignment& assignment : item.state.assignments) {
    const Serving serving = serving_on(assignment.node);
    const Holding* answer = item.answer_to(assignment);
    const bool has_failed = answer != nullptr && answer->progress == Progress::failed;
    if (is_active(assignment) && (serving == Serving::no || (serving == Serving::unknown && has_failed))) {
      withdraw(assignment);
      if (item.group.follows_standby) {
        review.consult_policy(item.group, item.state);
      }
    }
  }
  // A server that comes back is a fresh start. It mends no resource agent that can neither probe nor stop.
  std::erase_if(item.state.leanings.banned, [&](const NodeName& node) {
    const auto is_broken_there = [&](const Sighting& sighting) {
      return sighting.node == node && sighting.holding.progress == Progress::stop_failed;
    };
    return serving_on(node) != Serving::yes && review.inputs.of(node).report &&
           std::ranges::none_of(item.sightings, is_broken_there);
  });
}

std::set<std::string> followers_left_out(const View& view, const NodeName& node) {
  if (!view.record.services) {
    return {};
  }
  const ServicesRecord& services = *view.record.services;
  const Report* report = view.report_of(node);
  const bool lacks_root = report != nullptr && report->services && !report->services->runs_services;
  const bool runs_groups = !lacks_root && is_listed(services, node) && !services.drained.contains(node);
  std::set<std::string> names;
  for (const Shared<Group>& group : services.model->groups) {
    if (!group->follows_primary) {
      continue;
    }
    const GroupRecord& state = services.groups.at(group->name);
    const bool can_run =
        runs_groups && !state.leanings.banned.contains(node) && is_in_domain_of(*services.model, *group, state, node);
    if (!state.disabled && !can_run) {
      names.insert(group->name);
    }
  }
  return names;
}

AffectedFollowers affected_followers(const Record& record, const NodeName& candidate) {
  AffectedFollowers followers;
  if (!record.services) {
    return followers;
  }
  for (const auto& [name, group] : definitions(*record.services)) {
    if (!follows_database(*group)) {
      continue;
    }
    followers.stop_time += stop_time(*group);
    const GroupRecord& state = record.services->groups.at(group->name);
    for (const Assignment& assignment : state.assignments) {
      if (assignment.node != (group->follows_primary ? record.primary.owner : candidate)) {
        continue;
      }
      if (assignment.stage != Stage::failed) {
        (state.frozen ? followers.frozen : followers.running).insert(group->name);
        continue;
      }
      followers.failed.insert(group->name);
      if (record.operation && assignment.order >= record.operation->phase_version) {
        followers.just_failed.insert(group->name);
      }
    }
  }
  return followers;
}

const Shared<ServicesReport>& FollowerFaults::report(const View& view, const Shared<ServicesReport>& latest,
                                                     Effects& effects) {
  if (latest != told_ && has_new_fault(view.record, *latest)) {
    if (!noticed_at_) {
      noticed_at_ = view.now.instant();
      effects.observe_now = true;
    }
    if (observed_at_ < *noticed_at_ && !view.now.has_reached(*noticed_at_ + view.settings.lateness())) {
      return told_;
    }
  }
  noticed_at_.reset();
  told_ = latest;
  return told_;
}

bool FollowerFaults::has_new_fault(const Record& record, const ServicesReport& latest) const {
  return told_ && record.services && std::ranges::any_of(latest.holdings, [&](const Holding& holding) {
           const auto is_its_group = [&](const Shared<Group>& group) {
             return group->name == holding.group && follows_database(*group);
           };
           return holding.progress == Progress::failed && std::ranges::count(told_->holdings, holding) == 0 &&
                  std::ranges::any_of(record.services->model->groups, is_its_group);
         });
}

}  // namespace efm::core
