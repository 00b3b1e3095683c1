#include "notify/hook_script.h"

#include <fmt/core.h>

#include "host/text.h"

namespace efm::notify {

host::Command command_for(const HookScript& script) {
  host::Command command{.arguments = script.command};
  for (std::size_t index = 1; index < command.arguments.size(); ++index) {
    command.arguments[index] = substitute(command.arguments[index], script.placeholders);
  }
  return command;
}

core::Event event_for(const HookScript& script, const host::ProcessResult& result, std::string_view consequence) {
  std::string happened = result.describe();
  // describe() shows the output only when there are no errors.
  if (!host::trim(result.errors).empty() && !host::trim(result.output).empty()) {
    happened += fmt::format("\nIts output: {}", result.output);
  }
  if (result.succeeded()) {
    return {.level = core::Level::info,
            .kind = "hook_succeeded",
            .summary = fmt::format("{} succeeded", script.property),
            .happened = happened,
            .done = "The agent ran the script and went on.",
            .advice = "Nothing."};
  }
  return {.level = core::Level::severe,
          .kind = "hook_failed",
          .summary = fmt::format("{} failed", script.property),
          .happened = happened,
          .done = std::string(consequence),
          .advice = "Mend the script, and see whether its work must be done by hand."};
}

FenceResult run_fence_script(const config::Settings& settings, const NodeName& new_primary, const NodeName& old_primary,
                             const host::Deadline& deadline) {
  if (settings.scripts.fence.empty()) {
    return {.succeeded = true};
  }
  const HookScript script{"script.fence", settings.scripts.fence, {{'p', new_primary}, {'f', old_primary}}};
  host::Command command = command_for(script);
  // With no agent to end it, it could fence a node long after the cluster has decided otherwise.
  command.dies_with_agent = true;
  const host::ProcessResult result = host::run(command, deadline.within(settings.scripts.fence_timeout));
  return {.succeeded = result.succeeded(),
          .detail = fmt::format("script.fence: {}", result.describe()),
          .event = event_for(script, result, "The promotion is cancelled.")};
}

}  // namespace efm::notify
