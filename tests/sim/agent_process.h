// One run of an agent: the real core and the real replica, with their effects carried out in the simulated world.
#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>

#include "core/agent.h"
#include "record/replica.h"
#include "sim/host.h"
#include "sim/tasks.h"

namespace efm::sim {

// Dropping it from its host is a crash: all that it had under way ends with it.
class AgentProcess : public std::enable_shared_from_this<AgentProcess> {
 public:
  static void launch(Environment& environment, Host& host);
  AgentProcess(Environment& environment, Host& host);
  ~AgentProcess() { release_watchdog(); }

  // SIGSTOP and SIGCONT.
  void freeze() { is_frozen_ = true; }
  void thaw();
  // Starts the time in which it must stop stray groups. An agent without a record knows of none.
  void attend_to_groups() {
    if (record_index_ != 0) {
      environment_.resources.on_attended(host_.name);
    }
  }
  bool is_frozen() const { return is_frozen_; }

  void leave();
  void observe_now();
  void connect_to(const NodeName& peer);

  template <typename Command>
  core::RequestId ask(const Command& command) {
    const core::RequestId id{world_.draw()};
    tell(0ms, [this, id, command] { core_->on_command(id, command, now()); });
    return id;
  }

  // As if Raft had committed it, though no other agent gets it.
  void plant(const core::Record& record) {
    tell(0ms, [this, record] { core_->on_record(record); });
  }

  core::Snapshot snapshot() const { return core_->snapshot(now(), WallTime{world_.now()}); }

 private:
  using Action = std::function<void()>;

  struct Job {
    core::TaskOrder order;
    std::vector<Stage> stages;
    std::size_t next_stage = 0;
    Time deadline{};
    bool is_waiting = false;
    bool is_cancelled = false;
  };

  // Only the earliest time that is asked for is scheduled.
  struct Alarm {
    std::optional<Time> at;
  };

  Instant now() const { return host_.clock.read(world_.now()); }

  // `action`, but only while this process lives, and not before it is thawed.
  Action guarded(Action action);
  void later(Duration delay, Action action) { world_.after(delay, guarded(std::move(action))); }
  void set_alarm(Alarm& alarm, Instant instant, void (AgentProcess::*ring)());

  // Gives the core an input, and has it decide.
  void tell(Duration delay, Action input);
  void decide();
  void trace(const core::Effects& effects) const;

  // The other agents.
  void send(const NodeName& to, std::function<void(AgentProcess&)> arrive);
  void send_heartbeat(core::Envelope envelope);
  bool admits(const NodeName& peer) const { return !allowed_ || allowed_->contains(peer); }

  // The record.
  void change_record(const core::Effects& effects);
  void tick_replica();
  void flush_replica();
  void deliver(const record::Output& output);
  void want_members(const core::Record& record);

  // The database and the virtual IP.
  void monitor_database();
  core::Database observe();
  void begin_job(const core::TaskOrder& order);
  void advance_job(core::Lane lane);
  void end_job(core::Lane lane, core::Outcome outcome);
  void probe(const NodeName& node);
  void renew_guard(const core::GuardRenewal& renewal);
  void ping();
  void keep_vip();

  // The groups.
  void serve_groups(const core::GroupEffects& effects);

  // The reset devices and the watchdog.
  void use_devices(const core::ResetEffects& effects);
  void reset_node(const core::ResetJob& job);
  void tend_watchdog();
  void feed_watchdog();
  void release_watchdog();

  Environment& environment_;
  World& world_;
  Host& host_;
  Server* server_;  // Null on a witness.

  record::Replica replica_;
  record::Index record_index_ = 0;
  Time disk_free_at_{};
  std::deque<record::Output> outputs_;
  record::Status status_;
  std::set<NodeId> wanted_voters_;
  Alarm replica_alarm_;

  std::optional<core::Agent> core_;
  Alarm core_alarm_;
  Time last_decision_at_{};
  int decisions_at_once_ = 0;
  std::optional<NodeSet> allowed_;

  core::Database database_;
  Alarm observation_alarm_;
  std::map<core::Lane, Job> jobs_;
  core::VipOrder vip_order_;
  std::set<core::ActionId> actions_;

  std::optional<Instant> feed_watchdog_until_;
  bool holds_watchdog_ = false;

  bool is_frozen_ = false;
  std::vector<Action> backlog_;
};

}  // namespace efm::sim
