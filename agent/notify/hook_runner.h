#pragma once

#include <optional>

#include "config/settings.h"
#include "core/model/event.h"
#include "host/loop/worker.h"
#include "notify/hook_script.h"

namespace efm::notify {

// Runs hooks in order, each within script.timeout, and reports how each ended. The load balancer's scripts have a
// thread of their own, so that no slow script keeps clients from the new primary.
// Call it from one thread. Destruction kills what still runs.
class HookRunner {
 public:
  static constexpr std::size_t max_waiting_hooks = 64;

  HookRunner(config::Settings settings, EventSink report);

  // Neither of these blocks. Hooks that already wait keep the settings that they had.
  void run(const core::Hook& hook);
  void reconfigure(const config::Settings& settings) { settings_ = settings; }

  // For a clean exit. False if the deadline comes first.
  bool wait_until_idle(const host::Deadline& deadline) const;

 private:
  // Its thread is started by its first hook.
  using Lane = std::optional<host::Worker>;

  void submit(Lane& lane, const std::string& what, std::function<core::Event(const std::stop_token&)> work);

  config::Settings settings_;
  EventSink report_;
  Lane scripts_;
  Lane load_balancer_;
};

}  // namespace efm::notify
