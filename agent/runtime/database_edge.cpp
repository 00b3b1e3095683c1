#include "runtime/database_edge.h"

#include <fmt/core.h>

#include <future>

#include "host/loop/clock.h"
#include "host/loop/deadline.h"
#include "host/net/ping.h"
#include "host/process/systemd.h"
#include "notify/hook_script.h"
#include "readiness/write_settings.h"

namespace efm::runtime {
namespace {

core::TaskResult clear_the_way(const core::task::ClearTheWay& task, const config::Settings& settings,
                               const Inbox& inbox, const std::stop_token& stop) {
  if (const std::string& server = settings.failover.ping_server; !server.empty()) {
    const host::PingResult ping = host::ping(server, host::Deadline{settings.timing.remote_timeout, stop});
    if (ping.answer != host::PingAnswer::answered) {
      return {core::Outcome::failed, fmt::format("the ping server {} does not answer. {}", server, ping.detail)};
    }
  }
  if (!task.run_script) {
    return {core::Outcome::done};
  }
  const auto script = notify::run_fence_script(settings, settings.node.name, task.old_primary,
                                               host::Deadline{settings.scripts.fence_timeout, stop});
  if (script.event) {
    inbox.announce(*script.event);
  }
  return {script.succeeded ? core::Outcome::done : core::Outcome::failed, script.detail};
}

core::TaskResult with_pre_switchover_script(core::TaskResult prepared, const NodeName& candidate,
                                            const config::Settings& settings, const Inbox& inbox,
                                            const std::stop_token& stop) {
  const auto script = notify::run_pre_switchover_script(settings, candidate, stop);
  if (script.event) {
    inbox.announce(*script.event);
  }
  if (!script.succeeded) {
    return {core::Outcome::failed, fmt::format("its hook failed ({})", script.detail)};
  }
  return prepared;
}

// After a hand-over, the old primary sets out to rejoin while its host goes down. That is no cause for an alarm.
bool is_start_forestalled(const core::Task& task, const config::Settings& settings) {
  const bool starts_standby =
      std::holds_alternative<core::task::Rejoin>(task) || std::holds_alternative<core::task::StartStandby>(task);
  return starts_standby && !settings.database.service_name.empty() && host::is_shutting_down();
}

}  // namespace

DatabaseEdge::DatabaseEdge(const config::Settings& settings, Inbox inbox, const SendToPeer& send)
    : settings_{std::make_shared<config::Settings>(settings)},
      inbox_{std::move(inbox)},
      server_{settings},
      wal_transfer_{settings.node.name, server_, send},
      configuration_transfer_{server_, send},
      monitor_{server_,
               [this](const core::Database& database, Instant began) {
                 inbox_.deliver([this, database, began](core::Agent& agent) {
                   custom_monitor_.set_active(database.state == core::ServerState::running);
                   agent.on_database(with_faults(database), began);
                 });
               }},
      custom_monitor_{settings.custom_monitor,
                      [this](const std::string& fault) {
                        inbox_.deliver([this, fault](core::Agent&) {
                          custom_fault_ = fault;
                          monitor_.observe_now();
                        });
                      },
                      inbox_.announce} {}

void DatabaseEdge::on_record(const core::Record& record) {
  wal_transfer_.on_record(record);
  configuration_transfer_.on_record(record);
}

void DatabaseEdge::on_message(const NodeName& from, const std::string& message) {
  wal_transfer_.on_message(from, message);
  configuration_transfer_.on_message(from, message);
}

void DatabaseEdge::carry_out(const core::Effects& effects) {
  if (effects.cancel_control_task) {
    control_stop_.request_stop();
  }
  for (const core::TaskOrder& order : effects.tasks) {
    start(order);
  }
  if (effects.observe_now) {
    monitor_.observe_now();
  }
}

void DatabaseEdge::reconfigure(const config::Settings& settings) {
  settings_ = std::make_shared<config::Settings>(settings);
  server_.reconfigure(settings);
  passwords_.look_now();
  custom_monitor_.reconfigure(settings.custom_monitor);
}

void DatabaseEdge::stop() {
  control_stop_.request_stop();
  worker_for(core::Lane::control).wait_until_idle(host::Deadline{host::Worker::max_join_time});
}

void DatabaseEdge::start(const core::TaskOrder& order) {
  std::stop_token stop;
  if (order.lane == core::Lane::control) {
    control_stop_ = {};
    stop = control_stop_.get_token();
  }
  // The core never has two tasks in one lane, so the queue cannot be full.
  worker_for(order.lane).submit([this, order, stop, settings = settings_](const std::stop_token&) {
    const core::TaskResult result = perform(order, *settings, stop);
    // The checks before a promotion change nothing that an observation would show, and the core ignores one as old as
    // this.
    if (std::holds_alternative<core::task::ClearTheWay>(order.task)) {
      return inbox_.deliver([lane = order.lane, result](core::Agent& agent) {
        agent.on_task_result(lane, result, {}, Instant::min(), host::now());
      });
    }
    const Instant observation_began = host::now();
    const host::Deadline deadline{settings->timing.remote_timeout};
    const core::Database database =
        order.lane == core::Lane::fence ? observe_after_fence(deadline) : server_.observe(deadline);
    inbox_.deliver([this, lane = order.lane, result, database, observation_began](core::Agent& agent) {
      agent.on_task_result(lane, result, with_faults(database), observation_began, host::now());
    });
  });
}

core::TaskResult DatabaseEdge::perform(const core::TaskOrder& order, const config::Settings& settings,
                                       const std::stop_token& stop) {
  if (host::now() >= order.not_after) {
    return {core::Outcome::expired, "the lease ended before the task began"};
  }
  try {
    if (const auto* task = std::get_if<core::task::ClearTheWay>(&order.task)) {
      // The fencing script may switch the old primary off.
      const std::string error = rescue_wal(*task, host::Deadline{settings.failover.wal_rescue_timeout, stop});
      core::TaskResult result = !error.empty() && task->must_rescue ? core::TaskResult{core::Outcome::failed, error}
                                                                    : clear_the_way(*task, settings, inbox_, stop);
      result.rescue_failed = !error.empty();
      return result;
    }
    if (const auto* task = std::get_if<core::task::WriteSettings>(&order.task)) {
      return server_.run([&](const postgres::Context& context) { return readiness::write_settings(context, *task); },
                         stop);
    }
    core::TaskResult result = server_.perform(order.task, stop, [this](const postgres::Progress& progress) {
      inbox_.deliver([progress](core::Agent& agent) {
        agent.on_progress(progress.phase, progress.bytes_done, progress.bytes_total);
        if (!progress.saved_wal.empty()) {
          agent.on_wal_saved(progress.saved_wal);
        }
      });
    });
    if (const auto* task = std::get_if<core::task::PrepareHandover>(&order.task);
        task != nullptr && task->run_script && result.outcome == core::Outcome::done) {
      return with_pre_switchover_script(std::move(result), task->candidate, settings, inbox_, stop);
    }
    if (result.outcome == core::Outcome::failed && !stop.stop_requested() &&
        is_start_forestalled(order.task, settings)) {
      result.outcome = core::Outcome::postponed;
    }
    return result;
  } catch (const std::exception& error) {
    return {core::Outcome::failed, error.what()};
  }
}

// The result of a fence must not wait for a disk that hangs.
core::Database DatabaseEdge::observe_after_fence(const host::Deadline& deadline) {
  const auto outcome = std::make_shared<std::promise<core::Database>>();
  std::future<core::Database> database = outcome->get_future();
  const bool is_queued = fence_observer_.submit([server = server_, outcome, deadline](const std::stop_token&) mutable {
    outcome->set_value(server.observe(deadline));
  });
  const bool is_ready = is_queued && database.wait_for(deadline.remaining()) == std::future_status::ready;
  return is_ready ? database.get() : server_.presume();
}

std::string DatabaseEdge::rescue_wal(const core::task::ClearTheWay& task, const host::Deadline& deadline) {
  const NodeName& source = task.rescue_source;
  const WalTransfer::Outcome outcome = source.empty() ? WalTransfer::Outcome{} : wal_transfer_.rescue(source, deadline);
  if (!outcome.error.empty() && !task.must_rescue) {
    inbox_.announce({core::Level::severe, "wal_rescue_failed", fmt::format("Commits of {} may be lost", source),
                     fmt::format("Fetching its unsent WAL broke off after {} bytes: {}.", outcome.bytes, outcome.error),
                     "The promotion goes on with what has arrived.",
                     fmt::format("Look at the WAL on {}; a rewind keeps a copy of what it removes.", source)});
  } else if (outcome.error.empty() && outcome.bytes > 0) {
    inbox_.announce({core::Level::info, "wal_rescued", fmt::format("The unsent WAL of {} is rescued", source),
                     fmt::format("It had {} bytes that no standby had.", outcome.bytes),
                     "They were fetched before the promotion.", "Nothing."});
  }
  return outcome.error;
}

core::Database DatabaseEdge::with_faults(core::Database database) {
  if (database.fault.empty() && database.state == core::ServerState::running) {
    database.fault = custom_fault_;
  }
  const std::string disk_fault =
      storage_watch_.judge(storage_.reading(), database.wal.received, settings_->timing.storage_timeout, host::now());
  if (database.fault.empty() && !disk_fault.empty()) {
    database.fault = disk_fault;
    database.has_disk_fault = true;
  }
  return database;
}

}  // namespace efm::runtime
