#include "core/primary/readiness/monitor.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/cluster/node.h"
#include "core/primary/readiness/comparison.h"
#include "core/primary/readiness/readiness.h"

namespace efm::core {
namespace {

constexpr Duration review_period = std::chrono::seconds{1};
constexpr std::size_t max_open_inquiries = 8;
// With the coordinator's own time, it stays below that for which efmctl waits.
constexpr Duration fresh_checks_limit = std::chrono::seconds{6};
// So much WAL takes seconds to replay.
constexpr std::uint64_t largest_harmless_backlog = std::uint64_t{256} << 20U;

Concern describe_lag(const NodeName& self, const Database& database) {
  Concern concern{.check = check::replay, .node = self};
  if (database.replay_paused) {
    concern.cause = fmt::format("{} is behind the primary, because its replay is paused.", self);
    concern.cure = "Run SELECT pg_wal_replay_resume() there.";
  } else if (!database.streaming) {
    concern.cause = fmt::format("{} is behind the primary, and does not stream.", self);
    concern.cure = "Check its primary_conninfo. If the WAL that it needs is gone, run efmctl create-standby there.";
  } else {
    concern.cause = fmt::format("{} stays behind the primary.", self);
    concern.cure = "Look there for a query that holds replay back, a slow disk or a slow network.";
  }
  if (!database.delayed && wal_distance(database.wal.replayed, database.wal.received) > largest_harmless_backlog) {
    concern.cause += " It has much WAL to replay before it could be promoted.";
    concern.spoils_promotion = true;
  }
  return concern;
}

NodeSet yet_to_answer(const View& view, RequestId id) {
  return nodes_where(view.members, [&](const NodeName&, const Voice& voice) {
    return voice.report->readiness && !voice.late && !voice.report->readiness->answered.contains(id);
  });
}

bool is_heard_by_another(const View& view, const NodeName& node) {
  return std::ranges::any_of(view.members, [&](const auto& voice) {
    const Report& report = *voice.second.report;
    return voice.first != view.settings.self && !voice.second.late && report.readiness &&
           report.version == view.record.version && !report.readiness->unheard.contains(node);
  });
}

// The node itself if it can, so that one agent speaks however many have found it.
bool speaks_for(const View& view, const NodeName& node) {
  if (const Report* report = view.report_of(node); report != nullptr && report->readiness) {
    return node == view.settings.self;
  }
  const auto first =
      std::ranges::find_if(view.members, [](const auto& voice) { return bool{voice.second.report->readiness}; });
  return first != view.members.end() && first->first == view.settings.self;
}

Event check_failed(const std::vector<Concern>& concerns) {
  const Concern& first = concerns.front();
  Event event{.level = Level::warning,
              .kind = "check_failed",
              .summary = fmt::format("The readiness check {} fails for {}", first.check, first.node),
              .done = "The agents go on checking. efmctl cluster-status says whether a failover would still succeed.",
              .advice = first.cure};
  for (const Concern& concern : concerns) {
    event.level = concern.is_cut_off ? Level::severe : event.level;
    if (event.happened.find(concern.cause) == std::string::npos) {
      event.happened += (event.happened.empty() ? "" : " ") + concern.cause;
    }
    if (event.advice.find(concern.cure) == std::string::npos) {
      event.advice += " " + concern.cure;
    }
  }
  return event;
}

Event check_passed(const NodeName& node, const std::string& check) {
  return {.level = Level::info,
          .kind = "check_passed",
          .summary = fmt::format("The readiness check {} no longer fails for {}", check, node),
          .happened = "What it found is gone.",
          .done = "The agents go on checking.",
          .advice = "Nothing."};
}

}  // namespace

bool ReadinessMonitor::Pursuit::is_overdue(std::uint64_t own, std::uint64_t theirs, Duration limit, const Now& now) {
  // Their position goes back when the primary changes.
  if (own >= goal || theirs < goal) {
    // One that is late for each goal stays overdue in between.
    was_late = behind.has_run(limit, now);
    goal = theirs;
    behind.stop();
  }
  behind.run_while(own < goal, now.instant());
  was_late = was_late && own < goal;
  return was_late || behind.has_run(limit, now);
}

void ReadinessMonitor::on_results(Readiness results) {
  results_ = std::move(results);
  next_review_ = Instant::min();
}

void ReadinessMonitor::inquire(RequestId id, Instant now, Effects& effects) {
  if (inquiries_.size() >= max_open_inquiries) {
    effects.replies[id] = refusal("The checks are being made for others. Try again in a moment.");
  } else if (!results_) {
    effects.replies[id] = success({});
  } else {
    inquiries_[id] = {.asked_at = now};
  }
}

bool ReadinessMonitor::holds_back(const View& view, RequestId id, const ClusterCommand& command) {
  // A real restart asks for its own checks, from the record.
  const auto* restart = std::get_if<command::RestartDatabases>(&command);
  const bool needs_checks =
      std::holds_alternative<command::Promote>(command) || (restart != nullptr && restart->dry_run);
  // Replacing a primary that has failed waits for no check.
  const bool is_planned = needs_checks && !view.record.operation && is_owner_writable(view) &&
                          view.owner_report()->condition == Condition::healthy;
  if (!results_ || !is_planned || inquiries_.size() >= max_open_inquiries) {
    return false;
  }
  inquiries_[id] = {.asked_at = view.now.instant(), .command = command};
  return true;
}

void ReadinessMonitor::decide(const View& view, Shared<Readiness>& report, Requests& requests, Effects& effects) {
  if (!results_) {
    return;
  }
  if (is_review_due(view)) {
    review(view, *results_, report);
    answer_inquiries(view, requests, effects);
    announce_changes(view, effects);
    judge_link(view, effects);
  }
  if (effects.vip) {
    const bool is_taken = std::ranges::count(report->concerns, check::vip_taken, &Concern::check) > 0;
    effects.vip->is_vacated = view.record.operation && !is_taken;
  }
}

// Most decisions are for a heartbeat that changes nothing.
bool ReadinessMonitor::is_review_due(const View& view) {
  const bool is_asked = std::ranges::any_of(view.members, [](const auto& voice) {
    return voice.second.report->readiness && !voice.second.report->readiness->inquiries.empty();
  });
  const bool has_new_record = std::exchange(reviewed_version_, view.record.version) != view.record.version;
  const bool is_awaited = is_asked || !inquiries_.empty() || !inquiries_of(view.record.planned).empty();
  if (!is_awaited && !has_new_record && view.now.instant() < next_review_) {
    return false;
  }
  next_review_ = view.now.after(review_period);
  return true;
}

void ReadinessMonitor::review(const View& view, Readiness readiness, Shared<Readiness>& report) {
  const Report& own = *view.report_of(view.settings.self);
  if (const Report* owner = view.owner_report();
      owner != nullptr && owner->readiness && !owner->readiness->limits.empty()) {
    primarys_limits_ = owner->readiness->limits;
  }
  if (own.role == Role::standby && is_running_standby(own.database)) {
    std::ranges::move(compare_with_others(view, readiness.limits, primarys_limits_),
                      std::back_inserter(readiness.concerns));
  }
  judge_replay(view, readiness);
  judge_hearing(view, readiness);
  judge_record(view, readiness);
  judge_lines(view, readiness);
  for (const auto& [id, inquiry] : inquiries_) {
    readiness.inquiries.insert(id);
  }
  // The coordinator answers last, so that a command does not reach it before the others' results do.
  std::erase_if(readiness.answered, [&](RequestId id) {
    NodeSet others = yet_to_answer(view, id);
    others.erase(view.settings.self);
    return view.consensus.leading && !others.empty();
  });
  if (!report || *report != readiness) {
    report = Shared{std::move(readiness)};
  }
  checklist_ = make_checklist(view);
}

void ReadinessMonitor::judge_link(const View& view, Effects& effects) {
  const std::optional<std::string> loss = lost_clients(view);
  without_clients_.run_while(loss.has_value(), view.now.instant());
  // The wait spares a link that flaps, and lets the standbys report a loss that they share.
  const bool is_lost = without_clients_.has_run(view.settings.node_timeout, view.now);
  if (const std::string fault = is_lost ? loss.value_or("") : ""; std::exchange(fault_, fault) != fault) {
    effects.observe_now = true;
  }
}

Database ReadinessMonitor::with_fault(Database database) const {
  if (database.fault.empty() && !fault_.empty() && is_running_primary(database)) {
    // A fault is a part of a sentence.
    database.fault = fault_.substr(0, fault_.find_last_not_of('.') + 1);
  }
  return database;
}

void ReadinessMonitor::judge_replay(const View& view, Readiness& readiness) {
  const Settings& settings = view.settings;
  const Database& database = view.report_of(settings.self)->database;
  if (!is_running_standby(database) || is_foreign(view.record, database)) {
    replay_ = {};
    return;
  }
  if (!is_owner_writable(view)) {
    replay_ = {};
    // The choice of a successor is yet to be made.
    if (Concern lag = describe_lag(settings.self, database); lag.spoils_promotion) {
      readiness.concerns.push_back(std::move(lag));
    }
    return;
  }
  // Each position is as old as its agent's last look.
  const Duration limit = std::max(least_tolerated_lag, settings.node_timeout) + 2 * settings.local_period;
  const auto own = static_cast<std::uint64_t>(database.delayed ? database.wal.received : database.wal.replayed);
  const auto theirs = static_cast<std::uint64_t>(view.owner_report()->database.wal.received);
  if (replay_.is_overdue(own, theirs, limit, view.now)) {
    readiness.concerns.push_back(describe_lag(settings.self, database));
  }
}

// A firewall between two standbys goes unnoticed for as long as each of them hears the primary.
void ReadinessMonitor::judge_hearing(const View& view, Readiness& readiness) {
  const NodeName& self = view.settings.self;
  NodeSet cut_off;
  for (const auto& [node, member] : view.record.members) {
    const auto voice = view.members.find(node);
    if (voice == view.members.end() || voice->second.late) {
      readiness.unheard.insert(node);
    }
    if (voice == view.members.end() && node != view.record.primary.owner && is_heard_by_another(view, node)) {
      cut_off.insert(node);
    }
  }
  // The agents do not all notice at the same moment that one has come or gone.
  partly_deaf_.run_while(!cut_off.empty(), view.now.instant());
  if (!partly_deaf_.has_run(2 * review_period, view.now)) {
    return;
  }
  NodeSet survivors = heard_members(view);
  survivors.erase(view.record.primary.owner);
  const bool misses_a_standby =
      std::ranges::any_of(cut_off, [&](const NodeName& node) { return view.record.members.at(node).has_database; });
  readiness.concerns.push_back(
      {.check = check::agents,
       .node = self,
       .cause = fmt::format("The agent on {} does not hear {}, although other agents do.", self, to_string(cut_off)),
       .cure = "Check the routes and firewalls between them. The status on that node shows how its connections fail.",
       .spoils_promotion = misses_a_standby || !is_majority(survivors, view.record.voters)});
}

// Whatever the cause, an agent that falls behind the others' record can neither vote nor do its part.
void ReadinessMonitor::judge_record(const View& view, Readiness& readiness) {
  Version newest = 0;
  for (const auto& [node, voice] : view.members) {
    if (voice.report->reset.generation == view.record.resets.generation) {
      newest = std::max(newest, voice.report->version);
    }
  }
  const Duration limit = 2 * std::max(least_tolerated_lag, view.settings.node_timeout);
  if (record_.is_overdue(view.record.version, newest, limit, view.now)) {
    readiness.concerns.push_back(
        {.check = check::record,
         .node = view.settings.self,
         .cause = fmt::format("The agent on {} does not get or cannot store the cluster's record.", view.settings.self),
         .cure = "Check the disk of its state.dir, and that it can reach the coordinator.",
         .spoils_vote = true});
  }
}

void ReadinessMonitor::judge_lines(const View& view, Readiness& readiness) {
  std::map<std::string, Stopwatch> dead;
  for (const ResetTarget& target : reset_plan(view.record)) {
    for (const ResetMethod& method : target.methods) {
      const auto fault =
          owner_of(method) == view.settings.self ? fault_of_lines(view, target.node, method) : std::nullopt;
      if (!fault) {
        continue;
      }
      const std::string key = fmt::format("{} {}", target.node, method.name);
      Stopwatch& watch = dead[key] = dead_lines_[key];
      watch.run_while(true, view.now.instant());
      // One garbled answer is not a dead line.
      if (watch.has_run(2 * view.settings.reset.monitor_period, view.now)) {
        readiness.concerns.push_back(
            {.check = check::reset_line,
             .node = target.node,
             .cause = fmt::format("{} gets no answer from a serial reset device: {}.", view.settings.self, *fault),
             .cure = "Check the cable and the device, then run efmctl reset-status.",
             .spoils_reset = !checklist_.resets.contains(target.node)});
      }
    }
  }
  dead_lines_ = std::move(dead);
}

void ReadinessMonitor::answer_inquiries(const View& view, Requests& requests, Effects& effects) {
  for (auto inquiry = inquiries_.begin(); inquiry != inquiries_.end();) {
    const RequestId id = inquiry->first;
    const NodeSet awaited = yet_to_answer(view, id);
    const bool is_over = view.record.operation || view.now.has_reached(inquiry->second.asked_at + fresh_checks_limit);
    if (!awaited.empty() && !is_over) {
      ++inquiry;
      continue;
    }
    if (const std::optional<ClusterCommand>& command = inquiry->second.command) {
      requests.add(id, *command, view.now.instant(), effects);
    } else {
      effects.replies[id] =
          awaited.empty() ? success({})
                          : refusal(fmt::format("The results of {} are those of earlier checks.", to_string(awaited)));
    }
    inquiry = inquiries_.erase(inquiry);
  }
}

// What comes and goes within node.timeout, as around a restart or a failover, is not worth a notification.
void ReadinessMonitor::announce_changes(const View& view, Effects& effects) {
  std::map<std::pair<NodeName, std::string>, std::vector<Concern>> found;
  for (Concern& concern : all_concerns(view)) {
    // A lost line has a notification of its own.
    if (!concern.is_advice && concern.check != check::reset_line) {
      topics_.try_emplace({concern.node, concern.check});
      found[{concern.node, concern.check}].push_back(std::move(concern));
    }
  }
  const Now& now = view.now;
  for (auto& [key, topic] : topics_) {
    const auto& [node, check] = key;
    const bool stands = found.contains(key);
    const Report* report = view.report_of(node);
    // Nothing is known of a node that is away.
    const bool is_known = !view.record.operation && report != nullptr && report->condition == Condition::healthy;
    topic.lasting.run_while(stands && !view.record.operation, now.instant());
    topic.gone.run_while(!stands && is_known, now.instant());
    if ((topic.is_announced ? topic.gone : topic.lasting).has_run(view.settings.node_timeout, now)) {
      topic.is_announced = stands;
      if (speaks_for(view, node)) {
        effects.events.push_back(stands ? check_failed(found.at(key)) : check_passed(node, check));
      }
    }
  }
  std::erase_if(topics_, [&](const auto& topic) {
    return !view.record.members.contains(topic.first.first) ||
           (!topic.second.is_announced && !found.contains(topic.first));
  });
}

}  // namespace efm::core
