#include "core/primary/reactions.h"

#include <fmt/core.h>

#include <algorithm>

namespace efm::core {
namespace {

const Operation* latest_operation(const Record& record) {
  if (record.operation) {
    return &*record.operation;
  }
  return record.history.empty() ? nullptr : &record.history.back();
}

bool has_reached_promotion(const Operation* operation) {
  return operation != nullptr && operation->phase == Phase::promoting && operation->ending != Ending::cancelled;
}

void log_new_steps(const Record& after, const Operation* seen, const Operation& operation, Effects& effects) {
  for (const Step& step : operation.steps) {
    if (seen == nullptr || std::ranges::find(seen->steps, step) == seen->steps.end()) {
      effects.notes.push_back(fmt::format("{}, epoch {}, {}: {}", to_string(operation.kind),
                                          static_cast<std::uint64_t>(after.epoch), step.name, step.detail));
    }
  }
}

void log_job_steps(const Record& before, const Record& after, Effects& effects) {
  for (const Job& job : after.jobs) {
    const Job* seen = find_job(before.jobs, job.id);
    for (const Step& step : job.steps) {
      if (seen == nullptr || std::ranges::find(seen->steps, step) == seen->steps.end()) {
        effects.notes.push_back(fmt::format("{}, {}: {}", job.kind, step.name, step.detail));
      }
    }
  }
}

void run_promotion_hooks(const Operation* seen, const Operation& operation, const NodeName& self, Effects& effects) {
  const bool is_candidate = operation.candidate == self;
  const bool was_announced = has_reached_promotion(seen) && seen->candidate == operation.candidate;
  if (has_reached_promotion(&operation) && !was_announced && !is_candidate) {
    effects.hooks.push_back({HookKind::remote_pre_promotion, operation.candidate, operation.old_primary});
  }
  const bool was_complete = seen != nullptr && seen->ending == Ending::succeeded;
  if (operation.ending != Ending::succeeded || was_complete) {
    return;
  }
  if (!is_candidate) {
    effects.hooks.push_back({HookKind::remote_post_promotion, operation.candidate, operation.old_primary});
  } else if (operation.run_scripts) {
    effects.hooks.push_back({HookKind::post_promotion, operation.candidate, operation.old_primary});
  }
}

}  // namespace

void react_to_change(const Record& before, const Record& after, const NodeName& self, Effects& effects) {
  if (before.voters != after.voters) {
    effects.notes.push_back(fmt::format("The voters are {}.", to_string(after.voters)));
  }
  if (before.protection != after.protection && after.protection != Protection::resuming) {
    effects.notes.emplace_back(after.protection == Protection::on
                                   ? "The primary needs its lease, and can be replaced."
                                   : "The primary runs without a lease, and nothing fails over.");
  }
  if (before.members.contains(self) && before.jobs != after.jobs) {
    log_job_steps(before, after, effects);
  }
  if (const Operation* operation = latest_operation(after); operation != nullptr && before.members.contains(self)) {
    const Operation* seen = find_operation(before, operation->id);
    log_new_steps(after, seen, *operation, effects);
    run_promotion_hooks(seen, *operation, self, effects);
  }
}

}  // namespace efm::core
