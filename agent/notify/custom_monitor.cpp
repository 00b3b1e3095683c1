#include "notify/custom_monitor.h"

#include <fmt/core.h>

#include <tuple>
#include <utility>

namespace efm::notify {
namespace {

core::Event monitor_timed_out(const host::ProcessResult& result) {
  return {.level = core::Level::warning,
          .kind = "custom_monitor_timed_out",
          .summary = "script.custom.monitor timed out",
          .happened = result.describe(),
          .done = "This does not count as a failure of the database. The script runs again at its interval.",
          .advice = "Find out why it is slow, or raise custom.monitor.timeout."};
}

core::Event monitor_failed_in_safe_mode(const host::ProcessResult& result) {
  return {.level = core::Level::warning,
          .kind = "custom_monitor_failed",
          .summary = "script.custom.monitor failed in safe mode",
          .happened = result.describe(),
          .done = "Nothing, because custom.monitor.safe.mode is on.",
          .advice = "Check the database. Without safe mode this would count as its failure."};
}

}  // namespace

// Turns results into faults and events. The monitor's thread alone uses it.
class CustomMonitor::Judge {
 public:
  Judge(FaultListener on_fault, EventSink report) : on_fault_(std::move(on_fault)), report_(std::move(report)) {}

  void keep_running(const config::CustomMonitorSettings& settings, const std::stop_token& stop) {
    const HookScript script{"script.custom.monitor", settings.script};
    const host::Command command{.arguments = script.command, .dies_with_agent = true};
    while (!stop.stop_requested()) {
      const host::Deadline next_run(settings.interval, stop);
      const host::ProcessResult result = host::run(command, host::Deadline(settings.timeout, stop));
      if (!stop.stop_requested()) {
        weigh(script, result, settings.safe_mode);
      }
      next_run.sleep(next_run.remaining());
    }
  }

  void clear() {
    reported_kind_.clear();
    set_fault({});
  }

 private:
  void weigh(const HookScript& script, const host::ProcessResult& result, bool is_safe_mode) {
    if (result.succeeded()) {
      clear();
    } else if (result.ending == host::Ending::timed_out) {
      report_once(monitor_timed_out(result));
    } else if (result.ending == host::Ending::not_started) {
      report_once(event_for(script, result, "This does not count as a failure of the database."));
    } else if (is_safe_mode) {
      set_fault({});
      report_once(monitor_failed_in_safe_mode(result));
    } else {
      reported_kind_.clear();
      set_fault(fmt::format("{}: {}", script.property, result.describe()));
    }
  }

  void set_fault(const std::string& fault) {
    if (std::exchange(fault_, fault) != fault) {
      on_fault_(fault);
    }
  }

  void report_once(const core::Event& event) {
    if (std::exchange(reported_kind_, event.kind) != event.kind) {
      report_(event);
    }
  }

  FaultListener on_fault_;
  EventSink report_;
  std::string fault_;
  std::string reported_kind_;
};

CustomMonitor::CustomMonitor(config::CustomMonitorSettings settings, FaultListener on_fault, EventSink report)
    : settings_(std::move(settings)), judge_(std::make_shared<Judge>(std::move(on_fault), std::move(report))) {}

void CustomMonitor::set_active(bool active) {
  if (std::exchange(is_active_, active) != active) {
    restart();
  }
}

void CustomMonitor::reconfigure(const config::CustomMonitorSettings& settings) {
  const auto fields = [](const auto& all) { return std::tie(all.script, all.interval, all.timeout, all.safe_mode); };
  if (fields(settings) != fields(settings_)) {
    settings_ = settings;
    restart();
  }
}

void CustomMonitor::restart() {
  const bool should_run = is_active_ && !settings_.script.empty();
  if (!worker_) {
    if (!should_run) {
      return;
    }
    worker_.emplace("custom-monitor");
  }
  worker_->cancel_all();
  worker_->submit([judge = judge_, settings = settings_, should_run](const std::stop_token& stop) {
    judge->clear();
    if (should_run) {
      judge->keep_running(settings, stop);
    }
  });
}

}  // namespace efm::notify
