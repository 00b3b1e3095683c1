// The agent's dealings with the databases and the virtual IP.
#include <algorithm>
#include <stdexcept>
#include <utility>

#include "sim/agent_process.h"

namespace efm::sim {
namespace {

constexpr Duration task_time_limit = 10s;
constexpr Duration pause_between_tries = 50ms;

// How long the agent waits for an answer that does not come.
Duration patience(const core::Settings& settings) {
  return settings.node_timeout / 5;
}

}  // namespace

void AgentProcess::observe_now() {
  if (server_ != nullptr) {
    set_alarm(observation_alarm_, now(), &AgentProcess::monitor_database);
  }
}

void AgentProcess::monitor_database() {
  const Duration duration = server_->hung && !server_->suspended ? patience(host_.settings) : world_.draw(1ms, 10ms);
  tell(duration, [this, database = observe(), began = now()] { core_->on_database(database, began); });
  const Duration period = server_->answers() ? host_.settings.local_period : host_.settings.local_period / 4;
  set_alarm(observation_alarm_, now() + std::max(duration, period), &AgentProcess::monitor_database);
}

core::Database AgentProcess::observe() {
  database_ = environment_.postgres.observe(*server_, database_);
  return database_;
}

void AgentProcess::begin_job(const core::TaskOrder& order) {
  if (server_ == nullptr || jobs_.contains(order.lane)) {
    throw std::runtime_error("the agent on " + host_.name + " ordered a task that it has no room for");
  }
  jobs_[order.lane] = {.order = order,
                       .stages = stages_of(order.task, environment_.postgres, *server_),
                       .deadline = world_.now() + task_time_limit};
  const bool is_slow = order.lane != core::Lane::fence && world_.chance(environment_.slow_task_percent);
  later(world_.draw(1ms, is_slow ? 6s : 60ms), [this, lane = order.lane] { advance_job(lane); });
}

void AgentProcess::advance_job(core::Lane lane) {
  Job& job = jobs_.at(lane);
  const bool is_too_late = job.next_stage == 0 && now() > job.order.not_after;
  const bool is_unlucky =
      lane != core::Lane::fence && !job.is_waiting && world_.chance(environment_.task_failure_percent);
  if (is_too_late) {
    return end_job(lane, core::Outcome::expired);
  }
  if (job.is_cancelled || is_unlucky) {
    return end_job(lane, core::Outcome::failed);
  }
  const Progress progress = job.stages[job.next_stage]();
  job.is_waiting = progress == Progress::waiting;
  if (progress == Progress::diverged) {
    return end_job(lane, core::Outcome::diverged);
  }
  if (progress == Progress::failed || (job.is_waiting && world_.now() >= job.deadline)) {
    return end_job(lane, core::Outcome::failed);
  }
  if (!job.is_waiting && ++job.next_stage == job.stages.size()) {
    return end_job(lane, core::Outcome::done);
  }
  later(world_.draw(1ms, pause_between_tries), [this, lane] { advance_job(lane); });
}

void AgentProcess::end_job(core::Lane lane, core::Outcome outcome) {
  const Job& job = jobs_.at(lane);
  const bool is_done = outcome == core::Outcome::done;
  if (!is_done && job.next_stage > 0) {
    give_up(job.order.task, environment_.postgres, *server_);
  }
  if (lane != core::Lane::maintenance) {
    world_.note(host_.name, "{} {}", is_done ? "did" : "FAILED to", core::to_string(job.order.task));
  }
  if (std::holds_alternative<core::task::StartPrimary>(job.order.task)) {
    ++server_->primary_starts;
    server_->has_failed_to_start = !is_done;
  }
  const core::TaskResult result{outcome, is_done ? "" : "simulated trouble",
                                lane == core::Lane::control && std::exchange(server_->rescue_failed, false)};
  tell(world_.draw(1ms, 10ms), [this, lane, result, database = observe(), began = now()] {
    jobs_.erase(lane);
    core_->on_task_result(lane, result, database, began, now());
  });
}

void AgentProcess::probe(const NodeName& node) {
  later(environment_.network.draw_delay(), [this, node] {
    const core::ProbeResult result = environment_.postgres.probe(host_.name, node);
    const bool is_answered = environment_.hosts.at(node).is_up && environment_.network.connects(host_.name, node) &&
                             !environment_.postgres.servers().at(node).stands_still();
    tell(is_answered ? environment_.network.draw_delay() : patience(host_.settings),
         [this, node, result] { core_->on_probe(node, result, now()); });
  });
}

// Once it is sent, a visit arrives though its agent dies or freezes.
void AgentProcess::renew_guard(const core::GuardRenewal& renewal) {
  const auto draw_delay = [&] { return renewal.is_local ? 1ms : environment_.network.draw_delay(); };
  const auto result = std::make_shared<core::GuardResult>();
  const Action answer = guarded([this, node = renewal.node, result, way_back = draw_delay()] {
    tell(result->state ? way_back : patience(host_.settings),
         [this, node, result] { core_->on_guard(node, *result, now()); });
  });
  world_.after(draw_delay(), [&postgres = environment_.postgres, from = host_.name, renewal, result, answer] {
    *result = postgres.renew_guard(from, renewal);
    answer();
  });
}

void AgentProcess::ping() {
  later(environment_.network.draw_delay(), [this] {
    const bool is_answered = std::ranges::any_of(environment_.hosts, [&](const auto& host) {
      return host.second.holds_vip && environment_.network.connects(host_.name, host.first);
    });
    tell(is_answered ? environment_.network.draw_delay() : host_.settings.heartbeat_interval(),
         [this, is_answered] { core_->on_ping(is_answered ? core::Echo::answers : core::Echo::silent, now()); });
  });
}

void AgentProcess::keep_vip() {
  const bool hold = vip_order_.hold.value_or(host_.holds_vip);
  if (hold == host_.holds_vip || (hold && now() > vip_order_.not_after)) {
    return;
  }
  // As if a session stayed open for as long as the server does.
  if (!hold && now() < vip_order_.not_after && server_->postmaster != Postmaster::absent) {
    later(10ms, [this] { keep_vip(); });
    return;
  }
  world_.note(host_.name, "{} the virtual IP", hold ? "takes" : "releases");
  host_.holds_vip = hold;
  tell(0ms, [this] { core_->on_vip(host_.holds_vip); });
}

}  // namespace efm::sim
