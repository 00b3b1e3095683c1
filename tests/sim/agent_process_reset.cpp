// The agent's dealings with the power switches and its watchdog.
#include "sim/agent_process.h"
#include "sim/checker.h"

namespace efm::sim {
namespace {

constexpr Duration line_check_time = 20ms;
constexpr Duration watchdog_feed_interval = 250ms;

void boot_later(Environment& environment, const Host& host) {
  environment.world.after(host.power_switch.boot_time, [&environment, &host, uses = host.power_switch.uses] {
    if (host.power_switch.uses == uses) {
      environment.set_power(host.name, true);
    }
  });
}

// Whether two attempts that cross leave both sides off is only a matter of the devices' luck, so none may cross.
void take_aim(const World& world, Host& runner, Host& target, Duration length) {
  if (world.now() < runner.power_switch.aimed_until[target.name]) {
    throw Violation(fmt::format("at {}: {} and {} reset each other, so both halves can be left off",
                                to_string(world.now()), runner.name, target.name));
  }
  target.power_switch.aimed_until[runner.name] = world.now() + length;
}

}  // namespace

void AgentProcess::use_devices(const core::ResetEffects& effects) {
  feed_watchdog_until_ = effects.feed_watchdog_until;
  for (const core::ResetJob& job : effects.jobs) {
    reset_node(job);
  }
  for (const core::DeviceCheck& check : effects.checks) {
    const Host& target = environment_.hosts.at(core::parameter(check.outlet, "port"));
    const bool answers = target.power_switch.fault == PowerSwitch::Fault::none;
    tell(line_check_time, [this, label = check.label, answers] { core_->on_device_check(label, {answers}); });
  }
}

// A command that has gone out takes effect even if its sender dies. Only a living sender switches on again.
void AgentProcess::reset_node(const core::ResetJob& job) {
  Host& target = environment_.hosts.at(job.node);
  const PowerSwitch device = target.power_switch;
  const Duration time_left = job.not_after - now();
  const bool is_broken = job.method.name == "broken";
  const bool acts = !is_broken && device.fault != PowerSwitch::Fault::dead && device.delay < time_left;
  const bool confirms = acts && device.fault == PowerSwitch::Fault::none;
  take_aim(world_, host_, target, acts ? device.delay : time_left);
  if (acts) {
    world_.after(device.delay, [&environment = environment_, &target] {
      ++target.power_switch.uses;
      environment.set_power(target.name, false);
    });
  }
  tell(confirms ? device.delay + 1ms : time_left, [this, job, &target, acts, confirms] {
    core_->on_reset_result(job.node, {confirms, confirms ? "switched off" : "no answer"});
    if (acts && !job.leaves_off) {
      boot_later(environment_, target);
    }
  });
}

void AgentProcess::tend_watchdog() {
  if (!feed_watchdog_until_) {
    host_.watchdog_fires_at.reset();
    holds_watchdog_ = false;
  } else if (!host_.watchdog_fires_at || now() < *feed_watchdog_until_) {
    holds_watchdog_ = true;
    feed_watchdog();
  }
  later(watchdog_feed_interval, [this] { tend_watchdog(); });
}

void AgentProcess::feed_watchdog() {
  const Time at = world_.now() + host_.watchdog_timeout;
  host_.watchdog_fires_at = at;
  world_.after(host_.watchdog_timeout, [&environment = environment_, &host = host_, at] {
    if (host.watchdog_fires_at == at) {
      environment.world.note(host.name, "the watchdog fires");
      environment.set_power(host.name, false);
      boot_later(environment, host);
    }
  });
}

// As Linux does when a process ends with the device open and running.
void AgentProcess::release_watchdog() {
  if (holds_watchdog_ && host_.watchdog_fires_at) {
    feed_watchdog();
  }
}

}  // namespace efm::sim
