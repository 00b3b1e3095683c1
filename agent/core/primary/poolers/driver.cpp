#include "core/primary/poolers/driver.h"

#include <fmt/core.h>

#include <utility>

#include "core/primary/poolers/orders.h"

namespace efm::core {
namespace {

constexpr Duration resume_retry_after = std::chrono::seconds{1};
constexpr Duration repoint_retry_after = std::chrono::seconds{5};

bool is_up_to_date(const View& view) {
  return hears_majority(view) && has_newest_record(view);
}

}  // namespace

void PoolerDriver::on_result(const std::string& console, const PoolerResult& result, Instant now, Effects& effects) {
  Pooler& pooler = poolers_.at(console);
  const PoolerTask task = std::exchange(pooler.running, std::nullopt).value();
  const std::string failure = result.ok ? "" : result.detail;
  const bool is_repetition = std::exchange(pooler.last_failure, failure) == result.detail;
  if (!result.detail.empty() && !is_repetition) {
    effects.notes.push_back(fmt::format("PgBouncer at {}{}: {}", console, result.ok ? "" : " fails", result.detail));
  }

  // A pause that has failed may have taken effect all the same, so nothing delays the resume.
  if (!result.ok && task.step != PoolerStep::pause) {
    pooler.retry_at = now + (task.step == PoolerStep::resume ? resume_retry_after : repoint_retry_after);
  }
  if (result.ok && task.step != PoolerStep::pause) {
    pooler.owes_resume = false;
    pooler.pointed_at = task.primary;
    pooler.pointed_since = now;
  }
  if (task.step == PoolerStep::repoint || pooler.running_for != progress_.order) {
    return;
  }
  if (!result.ok) {
    progress_.failures.try_emplace(console, result.detail);
  } else {
    (task.step == PoolerStep::pause ? progress_.drained : progress_.resumed).insert(console);
  }
}

void PoolerDriver::observe(const View& view, std::optional<PoolerReport>& report) {
  const std::optional<PoolerOrder>& order = view.record.poolers;
  const Version version = order ? order->version : 0;
  if (version != progress_.order) {
    progress_ = {.order = version};
    resumable_.stop();
    if (order) {
      former_primaries_ = order->former_primaries;
      since_order_.restart(view.now.instant());
      for (const std::string& console : order->pending) {
        poolers_[console].retry_at = Instant::min();
      }
    }
  }
  progress_.listed = view.settings.poolers;
  progress_.repointed = view.settings.repointed_poolers;
  report = progress_.listed.empty() ? std::nullopt : std::optional{progress_};
}

void PoolerDriver::decide(const View& view, Effects& effects) {
  for (const std::string& console : view.settings.repointed_poolers) {
    poolers_.try_emplace(console);
  }
  has_caught_up_ = has_caught_up_ || is_up_to_date(view);
  if (poolers_.empty()) {
    return;
  }
  is_primary_ready_ = has_caught_up_ && is_primary_ready(view);
  // Clients that are kept waiting for ever are worse off than those that get an error.
  const bool may_be_paused = !view.record.poolers || view.record.poolers->pauses;
  const bool is_overdue = may_be_paused && since_order_.has_run(view.settings.phase_timeout, view.now);
  resumable_.run_while(is_primary_ready_ || is_overdue, view.now.instant());

  for (auto& [console, pooler] : poolers_) {
    if (pooler.running || !view.now.has_reached(pooler.retry_at)) {
      continue;
    }
    if (const std::optional<PoolerTask> task = next_task(view, console, pooler)) {
      pooler.running = task;
      pooler.running_for = progress_.order;
      pooler.owes_resume = pooler.owes_resume || task->step == PoolerStep::pause;
      effects.pooler_tasks.push_back(*task);
    }
  }
}

bool PoolerDriver::may_stop_primary(const View& view) const {
  return are_poolers_drained(view) || since_order_.has_run(view.settings.pooler_pause_timeout, view.now);
}

std::optional<PoolerTask> PoolerDriver::next_task(const View& view, const std::string& console,
                                                  const Pooler& pooler) const {
  const std::optional<PoolerOrder>& order = view.record.poolers;
  if (order && order->pending.contains(console) && !has_been_resumed(view, console)) {
    return view.settings.poolers.empty() ? std::nullopt : ordered_task(view, console);
  }
  // This agent's pause may have arrived after another's resume.
  if (pooler.owes_resume) {
    const bool is_due = resumable_.has_run(Duration{}, view.now);
    return is_due ? std::optional{make_task(view, console, PoolerStep::resume)} : std::nullopt;
  }
  if (!view.settings.repointed_poolers.contains(console) || !is_primary_ready_) {
    return std::nullopt;
  }
  // Something else, such as a configuration manager, may write the file meanwhile.
  const bool is_due = pooler.pointed_at != view.record.primary.owner ||
                      view.now.has_reached(pooler.pointed_since + view.settings.node_timeout);
  return is_due ? std::optional{make_task(view, console, PoolerStep::repoint)} : std::nullopt;
}

std::optional<PoolerTask> PoolerDriver::ordered_task(const View& view, const std::string& console) const {
  const PoolerOrder& order = view.record.poolers.value();
  const std::optional<NodeName> driver = driver_of(view, console);
  const bool is_driver = driver == view.settings.self;
  if (!resumable_.has_run(Duration{}, view.now)) {
    const bool is_wanted = !order.drops && is_primary_changing(view.record) && is_up_to_date(view);
    const bool must_pause = is_wanted && is_driver && !progress_.drained.contains(console);
    return must_pause ? std::optional{make_task(view, console, PoolerStep::pause)} : std::nullopt;
  }
  // Resuming twice does no harm, so every agent steps in for a driver that gets nowhere.
  if (!is_driver && driver && !resumable_.has_run(view.settings.node_timeout, view.now)) {
    return std::nullopt;
  }
  PoolerTask task = make_task(view, console, PoolerStep::resume);
  // A pooler that answers again after an absence has long been trying the new primary.
  task.drops = is_driver && order.drops && is_primary_ready_ && !order.unreachable.contains(console);
  return task;
}

PoolerTask PoolerDriver::make_task(const View& view, const std::string& console, PoolerStep step) const {
  PoolerTask task{.console = console, .step = step, .primary = view.record.primary.owner, .vip = known_vip(view)};
  for (const NodeName& node : former_primaries_) {
    task.former_primaries.insert(node);
    if (const Member* member = find_member(view.record, node)) {
      task.former_primaries.insert(member->networks.begin(), member->networks.end());
    }
  }
  return task;
}

}  // namespace efm::core
