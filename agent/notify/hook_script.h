// Running one of the DBA's scripts, and wording the result. Scripts run as the agent's user.
#pragma once

#include <functional>
#include <optional>
#include <string>

#include "config/settings.h"
#include "core/model/event.h"
#include "host/process/process.h"
#include "notify/placeholders.h"

namespace efm::notify {

// Called on worker threads. Notifier::announce fits.
using EventSink = std::function<void(const core::Event&)>;

struct HookScript {
  std::string property;  // Such as "script.fence".
  config::CommandLine command;
  Placeholders placeholders;
};

// An argument stays one argument, whatever is put into it.
host::Command command_for(const HookScript& script);

// `consequence` says what a failure means for the cluster.
core::Event event_for(const HookScript& script, const host::ProcessResult& result, std::string_view consequence);

// Of a script that a change of primary waits for.
struct ScriptVerdict {
  bool succeeded = false;  // Also when there is no script.
  std::string detail;
  std::optional<core::Event> event;  // For the DBA, if there is a script.
};

// Blocks until script.fence ends, for at most its time limit. `old_primary` may be empty.
ScriptVerdict run_fence_script(const config::Settings& settings, const NodeName& new_primary,
                               const NodeName& old_primary, const host::Deadline& deadline);

// The same for script.pre.switchover, on the primary.
ScriptVerdict run_pre_switchover_script(const config::Settings& settings, const NodeName& new_primary,
                                        const std::stop_token& stop);

}  // namespace efm::notify
