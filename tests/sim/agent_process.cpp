// The agent's loop, and its dealings with the other agents.
#include "sim/agent_process.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace efm::sim {
namespace {

constexpr int max_decisions_at_once = 200;
constexpr Duration time_for_last_messages = 100ms;

record::Options replica_options(const Host& host, World& world) {
  return {host.id, std::clamp<Duration>(host.settings.node_timeout / 5, 200ms, 1s),
          static_cast<std::uint32_t>(world.draw())};
}

}  // namespace

void AgentProcess::launch(Environment& environment, Host& host) {
  host.agent = std::make_shared<AgentProcess>(environment, host);
  AgentProcess& agent = *host.agent;
  agent.tell(0ms, [&agent] { agent.core_->on_vip(agent.host_.holds_vip); });
  if (host.watchdog_timeout > 0ms) {
    // One that an earlier run has left running is not fed before the core says so.
    agent.feed_watchdog_until_ =
        host.watchdog_fires_at ? Instant::min() : agent.now() + core::usable_part(host.settings.node_timeout);
    agent.tell(0ms, [&agent] { agent.core_->on_watchdog(agent.host_.watchdog_timeout); });
    agent.tend_watchdog();
  }
  agent.observe_now();
  agent.flush_replica();
  for (auto& [name, other] : environment.hosts) {
    if (other.agent && name != host.name) {
      agent.connect_to(name);
      other.agent->connect_to(host.name);
    }
  }
}

AgentProcess::AgentProcess(Environment& environment, Host& host)
    : environment_(environment),
      world_(environment.world),
      host_(host),
      server_(environment.postgres.find(host.name)),
      replica_(replica_options(host, world_), host.storage, now()),
      record_index_(replica_.committed().index) {
  core::Origin origin{.id = host.id,
                      .run = core::RunId{world_.draw()},
                      .started_at = now(),
                      .host_has_booted = !host.has_boot_marker,
                      .earlier_promise_length = host.settings.node_timeout,
                      .memory = host.memory,
                      .founding_plan = host.founding_plan};
  if (record_index_ > 0) {
    origin.record = environment.wire.decode(replica_.committed().value);
  }
  core_.emplace(host.settings, std::move(origin));
}

void AgentProcess::thaw() {
  is_frozen_ = false;
  // The threads wake in no particular order.
  const Duration stagger = world_.draw(0ms, 5ms);
  for (Action& action : std::exchange(backlog_, {})) {
    later(world_.chance(50) ? stagger : 0ms, std::move(action));
  }
}

void AgentProcess::leave() {
  tell(0ms, [this] { core_->leave(now()); });
}

void AgentProcess::connect_to(const NodeName& peer) {
  tell(world_.draw(5ms, 100ms), [this, peer] { core_->on_connected(peer); });
}

AgentProcess::Action AgentProcess::guarded(Action action) {
  return [weak = weak_from_this(), action = std::move(action)]() mutable {
    if (const auto self = weak.lock(); self && self->is_frozen_) {
      self->backlog_.push_back(std::move(action));
    } else if (self) {
      action();
    }
  };
}

void AgentProcess::set_alarm(Alarm& alarm, Instant instant, void (AgentProcess::*ring)()) {
  if (instant > now() + 24h) {
    return;
  }
  const Time at = instant <= now() ? world_.now() : host_.clock.time_of(instant);
  if (alarm.at && *alarm.at <= at) {
    return;
  }
  alarm.at = at;
  later(at - world_.now(), [this, &alarm, at, ring] {
    if (alarm.at == at) {
      alarm.at.reset();
      (this->*ring)();
    }
  });
}

void AgentProcess::tell(Duration delay, Action input) {
  later(delay, [this, input = std::move(input)] {
    input();
    set_alarm(core_alarm_, now(), &AgentProcess::decide);
  });
}

void AgentProcess::decide() {
  decisions_at_once_ = std::exchange(last_decision_at_, world_.now()) == world_.now() ? decisions_at_once_ + 1 : 0;
  if (decisions_at_once_ > max_decisions_at_once) {
    throw std::runtime_error("the agent on " + host_.name + " spins");
  }
  core::Effects effects = core_->decide(now(), host_.clock.wall(world_.now()));
  trace(effects);

  if (effects.cancel_control_task && jobs_.contains(core::Lane::control)) {
    jobs_.at(core::Lane::control).is_cancelled = true;
  }
  for (const core::TaskOrder& order : effects.tasks) {
    begin_job(order);
  }
  if (effects.vip) {
    vip_order_ = *effects.vip;
    later(host_.vip_delay + world_.draw(1ms, 20ms), [this] { keep_vip(); });
  }
  if (effects.observe_now) {
    observe_now();
  }
  for (const NodeName& node : effects.probes) {
    probe(node);
  }
  for (const core::GuardRenewal& renewal : effects.guard_renewals) {
    renew_guard(renewal);
  }
  if (effects.ping) {
    ping();
  }

  serve_groups(effects.groups);

  if (effects.peering) {
    allowed_ = effects.peering->allowed;
  }
  for (core::Envelope& envelope : effects.heartbeats) {
    send_heartbeat(std::move(envelope));
  }
  change_record(effects);
  use_devices(effects.reset);

  environment_.replies.merge(effects.replies);
  environment_.events.insert(environment_.events.end(), effects.events.begin(), effects.events.end());
  host_.memory = effects.memory.value_or(host_.memory);
  host_.has_boot_marker = host_.has_boot_marker || effects.joined_majority;
  set_alarm(core_alarm_, effects.wake_at, &AgentProcess::decide);
  if (effects.exit) {
    later(time_for_last_messages, [this] {
      world_.note(host_.name, "the agent exits");
      if (!feed_watchdog_until_) {
        host_.watchdog_fires_at.reset();
      }
      host_.agent.reset();
    });
  }
}

void AgentProcess::trace(const core::Effects& effects) const {
  for (const std::string& note : effects.notes) {
    // Every agent logs each change of the record.
    if (!note.empty() && std::exchange(environment_.last_note, note) != note) {
      world_.note(host_.name, "{}", note);
    }
  }
  for (const core::Event& event : effects.events) {
    world_.note(host_.name, "event {}: {}", event.kind, event.summary);
  }
  for (const auto& [id, reply] : effects.replies) {
    world_.note(host_.name, "{}: {}", reply.ok ? "agrees" : "refuses", reply.text);
  }
}

// A connection ends with either of its processes, so a message never reaches a later run.
void AgentProcess::send(const NodeName& to, std::function<void(AgentProcess&)> arrive) {
  AgentProcess* peer = environment_.hosts.at(to).agent.get();
  if (peer != nullptr && admits(to) && peer->admits(host_.name)) {
    environment_.network.send(host_.name, to, peer->guarded([peer, arrive = std::move(arrive)] { arrive(*peer); }));
  }
}

void AgentProcess::send_heartbeat(core::Envelope envelope) {
  send(envelope.to, [sender = core::Sender{host_.name, host_.id, host_.settings.port},
                     heartbeat = std::make_shared<core::Heartbeat>(
                         environment_.wire.carry(std::move(envelope.heartbeat)))](AgentProcess& peer) {
    if (peer.core_->on_heartbeat(sender, std::move(*heartbeat), peer.now())) {
      peer.set_alarm(peer.core_alarm_, peer.now(), &AgentProcess::decide);
    }
  });
}

}  // namespace efm::sim
