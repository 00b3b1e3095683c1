#include "core/services/local_groups.h"

#include <fmt/core.h>

#include <algorithm>

namespace efm::core {
namespace {

// Many at once would starve the heartbeats. Stops have no such limit: the others count on each beginning at once.
constexpr std::size_t max_parallel_checks = 8;
constexpr std::size_t max_parallel_starts = 8;

// Each new report goes to every agent and leads to a new record. The larger it is, the more news it waits to gather.
constexpr Duration report_pause_per_holding{3};

bool is_stray(const Holding& holding) {
  return holding.order == 0 && (holding.progress == Progress::found || holding.progress == Progress::unclean);
}

}  // namespace

void LocalGroups::decide(const View& view, LeaseStatus lease, bool is_leaving, Effects& effects) {
  if (view.record.services && view.settings.runs_services) {
    if (view.record.version != record_version_) {
      read_record(view);
    }
    // The coordinator stops a leaving node's groups in the order of their dependencies. Failing that, the node does.
    const Duration patience = view.settings.node_timeout;
    const bool is_alone = !hears_majority(view);
    leaving_.run_while(is_leaving, view.now.instant());
    const bool is_stopping =
        std::ranges::any_of(calls_, [](const auto& call) { return call.second.action.verb == Verb::stop; });
    if (is_leaving && is_stopping && !leaving_.has_run(patience, view.now)) {
      leaving_.restart(view.now.instant());
    }
    const bool must_stop =
        lease.right == Right::lapsed || (is_leaving && is_alone) || leaving_.has_run(patience, view.now);

    drop_finished();
    begin_probes();
    drive(view, lease, must_stop, is_leaving, effects);
    drop_finished();

    const bool at_rest = is_leaving && is_at_rest();
    at_rest_.run_while(at_rest, view.now.instant());
    const bool is_recorded = std::ranges::none_of(slots_, [](const auto& slot) {
      const Assignment* assignment = slot.second.assignment;
      return assignment != nullptr && !assignment->waived && assignment->stage != Stage::failed;
    });
    may_exit_ = at_rest && (is_recorded || is_alone || at_rest_.has_run(patience, view.now));
  }
  describe(view.settings, view.now);
}

void LocalGroups::read_record(const View& view) {
  record_ = view.record.services;
  record_version_ = view.record.version;
  definitions_ = definitions(*record_);
  const bool is_probing_node = is_listed(*record_, view.settings.self);
  for (auto& [key, slot] : slots_) {
    const auto state = record_->groups.find(key.first);
    slot.state = state == record_->groups.end() ? nullptr : &state->second;
    slot.assignment = nullptr;
  }
  std::erase_if(probed_, [&](const auto& group) { return !is_probing_node || !definitions_.contains(group.first); });
  std::erase_if(restarts_, [&](const auto& group) { return !definitions_.contains(group.first.first); });
  to_probe_.clear();
  newest_probe_version_ = 0;

  for (const auto& [name, group] : definitions_) {
    const GroupRecord& state = record_->groups.at(group->name);
    const bool is_probed = state.probe_version != 0 && probed_[group->name] == state.probe_version;
    if (is_probing_node && state.probe_version != 0 && !is_probed) {
      to_probe_[group->name] = state.probe_version;
    }
    newest_probe_version_ = is_probing_node ? std::max(newest_probe_version_, state.probe_version) : 0;
    for (const Assignment& assignment : state.assignments) {
      if (assignment.node != view.settings.self) {
        continue;
      }
      const Key key{group->name, assignment.incarnation};
      auto slot = slots_.find(key);
      if (slot == slots_.end()) {
        const bool is_absent = is_probed && assignment.stage == Stage::starting;
        slot = slots_.emplace(key, Slot{{group, key.second, is_absent}, state.probe_version}).first;
      }
      slot->second.state = &state;
      slot->second.assignment = &assignment;
      slot->second.successor =
          state.edit_step == EditStep::trimming ? find_group(*record_->model, name) : Shared<Group>{};
      slot->second.incarnation.redefine(group);
    }
  }
}

void LocalGroups::begin_probes() {
  std::erase_if(to_probe_, [&](const auto& due) {
    const auto& [name, version] = due;
    // What is left from an earlier definition goes first.
    for (auto slot = slots_.lower_bound({name, 0}); slot != slots_.end() && slot->first.first == name; ++slot) {
      if (slot->second.assignment == nullptr && slot->second.incarnation.holding().progress != Progress::stop_failed) {
        return false;
      }
    }
    const Shared<Group>& group = definitions_.at(name);
    for (unsigned number = 1; number <= group->incarnations; ++number) {
      slots_.emplace(Key{name, number}, Slot{{group, number, false}, version, {}, &record_->groups.at(name)});
    }
    probed_[name] = version;
    return true;
  });
}

void LocalGroups::drive(const View& view, LeaseStatus lease, bool must_stop, bool is_leaving, Effects& effects) {
  std::size_t starts = 0;
  std::size_t checks = 0;
  const auto count = [&](Verb verb) {
    starts += verb == Verb::start ? 1 : 0;
    checks += verb == Verb::probe || verb == Verb::monitor ? 1 : 0;
  };
  for (const auto& [id, call] : calls_) {
    count(call.action.verb);
  }
  const bool is_alone = !hears_majority(view);
  const Slot* deciding = nullptr;
  const std::function<bool(const Resource&)> is_needed_elsewhere = [&](const Resource& resource) {
    return std::ranges::any_of(slots_, [&](const auto& other) {
      return &other.second != deciding && other.second.incarnation.may_be_using(resource);
    });
  };
  const std::function<bool(const Resource&)> is_busy_elsewhere = [&](const Resource& resource) {
    return std::ranges::any_of(calls_, [&](const auto& call) {
      const ResourceAction& other = call.second.action;
      return (other.verb == Verb::start || other.verb == Verb::stop) &&
             identity(other.resource()) == identity(resource);
    });
  };

  for (auto& [key, slot] : slots_) {
    deciding = &slot;
    Incarnation& incarnation = slot.incarnation;
    const bool was_cancelled = incarnation.is_cancelled();
    const Progress before = incarnation.holding().progress;
    const bool may_start = lease.right == Right::held && !is_leaving && starts < max_parallel_starts;
    auto action = incarnation.decide({slot.state, slot.assignment, must_stop, may_start, checks < max_parallel_checks,
                                      is_alone, is_needed_elsewhere, is_busy_elsewhere, slot.successor},
                                     view.now);
    if (lease.right == Right::lapsed && before != Progress::stopping &&
        incarnation.holding().progress == Progress::stopping) {
      effects.notes.push_back(
          fmt::format("Stopping {}: this node has no lease.", label(incarnation.group(), key.second)));
    }
    if (slot.action && incarnation.is_cancelled() && !was_cancelled) {
      effects.groups.cancellations.push_back(*slot.action);
    }
    if (action) {
      count(action->verb);
      const ActionId id{++last_action_};
      slot.action = id;
      calls_.emplace(id, Call{key, *action});
      const Instant not_after = action->verb == Verb::start ? lease.until : Instant::max();
      effects.groups.actions.push_back({id, std::move(*action), not_after});
    }
  }
}

void LocalGroups::drop_finished() {
  for (auto entry = slots_.begin(); entry != slots_.end();) {
    const auto& [key, slot] = *entry;
    const Holding& holding = slot.incarnation.holding();
    const bool is_outdated = (holding.order == 0 || holding.only_suspected) &&
                             (slot.state == nullptr || slot.state->probe_version != slot.probe_version);
    // An agent that ignores the number reports the node's one incarnation under every number.
    bool is_echo = false;
    if (is_stray(holding) && slot.incarnation.group().incarnations_per_node == 1) {
      for (auto other = slots_.lower_bound({key.first, 0}); other != slots_.end() && other->first.first == key.first;
           ++other) {
        is_echo = is_echo || other->second.assignment != nullptr ||
                  (other->first < key && is_stray(other->second.incarnation.holding()));
      }
    }
    const bool is_finished = holding.progress == Progress::stopped || is_outdated || is_echo;
    entry = is_finished && slot.assignment == nullptr && !slot.action ? slots_.erase(entry) : std::next(entry);
  }
}

void LocalGroups::on_result(ActionId id, const ActionResult& result, Instant now, Effects& effects) {
  const auto entry = calls_.extract(id);
  if (entry.empty()) {
    return;
  }
  const auto& [key, action] = entry.mapped();
  Slot& slot = slots_.at(key);
  const bool was_cancelled = slot.incarnation.is_cancelled();
  slot.action.reset();
  slot.incarnation.on_result(result, now);
  if (action.verb == Verb::monitor && slot.incarnation.holding().progress == Progress::failed) {
    count_restart(key, slot.incarnation, now);
  }

  const bool is_change = action.verb == Verb::start || action.verb == Verb::stop || action.verb == Verb::reload;
  const bool is_expected =
      result.code == ocf::success || (action.verb == Verb::probe && result.code == ocf::not_running);
  if (!was_cancelled && (is_change || !is_expected)) {
    effects.notes.push_back(fmt::format("{}: {} of {}: {}", label(*action.group, key.second), to_string(action.verb),
                                        label(action.resource()), is_expected ? "done" : result.detail));
  }
}

void LocalGroups::count_restart(const Key& key, Incarnation& incarnation, Instant now) {
  const Group& group = incarnation.group();
  if (group.max_restarts == 0) {
    return;
  }
  std::deque<Instant>& restarts = restarts_[key];
  while (!restarts.empty() && group.restart_expiry > Duration::zero() &&
         restarts.front() + group.restart_expiry <= now) {
    restarts.pop_front();
  }
  if (restarts.size() < group.max_restarts) {
    restarts.push_back(now);
  } else {
    restarts.clear();
    incarnation.note_out_of_restarts();
  }
}

bool LocalGroups::is_at_rest() const {
  return std::ranges::all_of(slots_, [](const auto& entry) {
    const Slot& slot = entry.second;
    const Holding& holding = slot.incarnation.holding();
    const bool is_left_alone = slot.assignment == nullptr
                                   ? holding.order == 0
                                   : slot.assignment->waived || slot.assignment->stage == Stage::failed;
    return is_left_alone || holding.progress == Progress::stopped || holding.progress == Progress::stop_failed;
  });
}

void LocalGroups::describe(const Settings& settings, const Now& now) {
  ServicesReport report{.alias = settings.alias,
                        .runs_services = settings.runs_services,
                        .version = record_version_,
                        .probed = newest_probe_version_,
                        .knows_edit_steps = true};
  for (const auto& [name, version] : to_probe_) {
    report.probed = std::min(report.probed, version - 1);
  }
  for (const auto& [key, slot] : slots_) {
    const Holding& holding = slot.incarnation.holding();
    if (holding.order == 0 && holding.progress == Progress::probing) {
      report.probed = std::min(report.probed, slot.probe_version - 1);
    } else {
      report.holdings.push_back(holding);
    }
  }
  if ((!report_ || *report_ != report) && now.has_reached(next_report_at_)) {
    next_report_at_ = now.after(static_cast<int>(report.holdings.size()) * report_pause_per_holding);
    report_ = Shared{std::move(report)};
  }
}

}  // namespace efm::core
