#include "core/primary/planned/schedule.h"

#include <fmt/core.h>

#include "core/primary/role/promote_command.h"

namespace efm::core {
namespace {

constexpr std::chrono::days furthest_schedule{366};

// The DBA chose the time because clients can bear it then. Agents that were down at that time must not make up for it.
constexpr Duration longest_delay = std::chrono::minutes{5};

std::string to_utc(WallTime time) {
  const auto day = std::chrono::floor<std::chrono::days>(time);
  const std::chrono::year_month_day date{day};
  const std::chrono::hh_mm_ss clock{time - day};
  return fmt::format("{:04}-{:02}-{:02}T{:02}:{:02}:{:02}Z", static_cast<int>(date.year()),
                     static_cast<unsigned>(date.month()), static_cast<unsigned>(date.day()), clock.hours().count(),
                     clock.minutes().count(), clock.seconds().count());
}

command::Promote promotion_for(const ScheduledSwitchover& switchover, bool dry_run) {
  return {.switchover = true,
          .target = switchover.target,
          .settings_source = switchover.settings_source,
          .quiet = switchover.quiet,
          .run_scripts = switchover.run_scripts,
          .dry_run = dry_run,
          .skip_checks = switchover.skip_checks};
}

void end_schedule(const View& view, Draft& draft, Ending ending, const std::string& detail) {
  conclude_job(view, draft, draft.next.planned.switchover.value().id, ending, detail);
  draft.next.planned.switchover.reset();
}

void begin_scheduled(const View& view, Draft& draft, const ScheduledSwitchover& switchover, const Patience& patience) {
  const auto busy = why_busy(draft.next);
  const Reply reply =
      busy ? refusal(*busy)
           : obey_promote(view, draft, switchover.id, promotion_for(switchover, false), "efmctl promote -at");
  if (!reply.ok) {
    // One late heartbeat is no reason to drop it.
    if (patience.has_spent(view.settings.node_timeout, view.now)) {
      end_schedule(view, draft, Ending::cancelled, reply.text);
    }
    return;
  }
  draft.next.planned.switchover.value().stage = ScheduleStage::begun;
  note_step(view, draft, switchover.id, "switching over", reply.text);
}

}  // namespace

Reply schedule_switchover(const View& view, Draft& draft, RequestId id, const command::ScheduleSwitchover& command) {
  Record& next = draft.next;
  const command::Promote& wishes = command.promote;
  if (next.planned.switchover) {
    return refusal(to_string(*next.planned.switchover));
  }
  if (next.operation) {
    return refuse_during_operation(next);
  }
  if (command.at <= view.now.wall() || command.at > view.now.wall() + furthest_schedule) {
    return refusal(fmt::format("Give a time within the next year. It is now {} on the coordinator {}.",
                               to_utc(view.now.wall()), view.settings.self));
  }
  if (next.primary.owner.empty()) {
    return refusal("No primary database has been found.");
  }
  for (const NodeName& node : {wishes.target, wishes.settings_source}) {
    if (!node.empty() && (!database_members(next).contains(node) || node == next.primary.owner)) {
      return refusal(fmt::format("{} is not a standby of this cluster.", node));
    }
  }
  const ScheduledSwitchover switchover{.id = id,
                                       .at = command.at,
                                       .primary = next.primary.owner,
                                       .target = wishes.target,
                                       .settings_source = wishes.settings_source,
                                       .quiet = wishes.quiet,
                                       .run_scripts = wishes.run_scripts,
                                       .skip_checks = wishes.skip_checks};
  // What is amiss now may be mended by then.
  const Reply trial = obey_promote(view, draft, id, promotion_for(switchover, true));
  const std::string warning = trial.ok ? "" : fmt::format("\nWarning: it would be refused now. {}", trial.text);
  if (wishes.dry_run) {
    return success(fmt::format("It would be scheduled for {}. Nothing was changed.{}", to_utc(command.at), warning));
  }
  next.planned.switchover = switchover;
  begin_job(next.jobs, id, "scheduled switchover", "efmctl promote asked for it.",
            {"scheduled", view.now.wall(), to_string(switchover)});
  return {.ok = true, .text = to_string(switchover) + warning, .follow = id};
}

Reply cancel_scheduled_switchover(const View& view, Draft& draft) {
  const std::optional<ScheduledSwitchover>& switchover = draft.next.planned.switchover;
  if (!switchover) {
    return success("No switchover is scheduled.");
  }
  if (switchover->stage == ScheduleStage::begun) {
    return refusal("The scheduled switchover has begun.");
  }
  end_schedule(view, draft, Ending::cancelled, "efmctl promote -cancel asked for it.");
  return success("The scheduled switchover is cancelled.");
}

void advance_scheduled_switchover(const View& view, Draft& draft, const Patience& patience) {
  const ScheduledSwitchover& switchover = view.record.planned.switchover.value();
  const Duration left = switchover.at - view.now.wall();
  if (switchover.stage == ScheduleStage::begun) {
    if (const Operation* operation = find_operation(view.record, switchover.id); operation == nullptr) {
      end_schedule(view, draft, Ending::cancelled, "The switchover is no longer on record.");
    } else if (operation->ending != Ending::none) {
      end_schedule(view, draft, operation->ending, operation->steps.back().detail);
    }
  } else if (!view.record.operation && view.record.primary.owner != switchover.primary) {
    end_schedule(view, draft, Ending::cancelled,
                 fmt::format("{} has become the primary meanwhile.", view.record.primary.owner));
  } else if (left < -longest_delay) {
    end_schedule(view, draft, Ending::cancelled, "Its time has passed while the agents could not act.");
  } else if (left > Duration{}) {
    view.now.wake_at(view.now.after(left));
  } else if (switchover.stage == ScheduleStage::waiting) {
    draft.next.planned.switchover.value().stage = ScheduleStage::checking;
    note_step(view, draft, switchover.id, "checking", "It is due, and every agent checks afresh.");
  } else if (has_fresh_checks(view, switchover.id, patience) && !view.record.operation &&
             draft.next.primary.epoch == view.record.primary.epoch) {
    begin_scheduled(view, draft, switchover, patience);
  }
}

std::string to_string(const ScheduledSwitchover& switchover) {
  return fmt::format("A switchover from {} to {} is scheduled for {}; efmctl promote -cancel takes that back.",
                     switchover.primary, switchover.target.empty() ? "the best standby" : switchover.target,
                     to_utc(switchover.at));
}

}  // namespace efm::core
