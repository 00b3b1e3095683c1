#include "notify/hook_runner.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "host/log/log.h"

namespace efm::notify {
namespace {

using core::HookKind;

HookScript script_for(const core::Hook& hook, const config::ScriptSettings& scripts) {
  const Placeholders promotion{{'p', hook.node}, {'f', hook.old_primary}};
  const Placeholders traffic{{'h', hook.node}, {'t', hook.is_primary ? "p" : "s"}};
  switch (hook.kind) {
    case HookKind::post_promotion:
      return {"script.post.promotion", scripts.post_promotion, promotion};
    case HookKind::remote_pre_promotion:
      return {"script.remote.pre.promotion", scripts.remote_pre_promotion, promotion};
    case HookKind::remote_post_promotion:
      return {"script.remote.post.promotion", scripts.remote_post_promotion, promotion};
    case HookKind::post_switchover:
      return {"script.post.switchover", scripts.post_switchover, promotion};
    case HookKind::database_failure:
      return {"script.db.failure", scripts.database_failure};
    case HookKind::primary_isolated:
      return {"script.primary.isolated", scripts.primary_isolated};
    case HookKind::resumed:
      return {"script.resumed", scripts.resumed};
    case HookKind::attach:
      return {"script.load.balancer.attach", scripts.load_balancer_attach, traffic};
    case HookKind::detach:
      return {"script.load.balancer.detach", scripts.load_balancer_detach, traffic};
  }
  return {};
}

core::Event hook_skipped(const std::string& what) {
  return {.level = core::Level::severe,
          .kind = "hook_failed",
          .summary = fmt::format("{} was not run", what),
          .happened = fmt::format("{} earlier hooks are still waiting for their turn.", HookRunner::max_waiting_hooks),
          .done = "This one was skipped.",
          .advice = "Find the script that is slow, and see whether the skipped work must be done by hand."};
}

}  // namespace

HookRunner::HookRunner(config::Settings settings, EventSink report)
    : settings_(std::move(settings)), report_(std::move(report)) {}

void HookRunner::run(const core::Hook& hook) {
  const bool steers_traffic = hook.kind == HookKind::attach || hook.kind == HookKind::detach;
  const HookScript script = script_for(hook, settings_.scripts);
  if (script.command.empty()) {
    return;
  }
  submit(steers_traffic ? load_balancer_ : scripts_, script.property,
         [script, limit = settings_.scripts.timeout](const std::stop_token& stop) {
           return event_for(script, host::run(command_for(script), host::Deadline(limit, stop)),
                            "The cluster goes on without it.");
         });
}

void HookRunner::submit(Lane& lane, const std::string& what, std::function<core::Event(const std::stop_token&)> work) {
  if (!lane) {
    lane.emplace("hooks", max_waiting_hooks);
  }
  const bool is_queued = lane->submit([what, work = std::move(work), report = report_](const std::stop_token& stop) {
    const core::Event event = work(stop);
    // After a stop, whoever takes the reports may be gone.
    if (stop.stop_requested()) {
      log::warning("{} was cut short because the agent is stopping", what);
    } else {
      report(event);
    }
  });
  if (!is_queued) {
    report_(hook_skipped(what));
  }
}

bool HookRunner::wait_until_idle(const host::Deadline& deadline) const {
  return std::ranges::all_of(std::array{&scripts_, &load_balancer_}, [&deadline](const Lane* lane) {
    const Lane& worker = *lane;
    return !worker || worker->wait_until_idle(deadline);
  });
}

}  // namespace efm::notify
