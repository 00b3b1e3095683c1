#include "notify/hook_script.h"

#include <fmt/core.h>

#include "host/text.h"

namespace efm::notify {
namespace {

ScriptVerdict await_verdict(const HookScript& script, const host::Deadline& deadline, std::string_view consequence) {
  if (script.command.empty()) {
    return {.succeeded = true};
  }
  host::Command command = command_for(script);
  // With no agent to end it, it could act long after the cluster has decided otherwise.
  command.dies_with_agent = true;
  const host::ProcessResult result = host::run(command, deadline);
  return {.succeeded = result.succeeded(),
          .detail = fmt::format("{}: {}", script.property, result.describe()),
          .event = event_for(script, result, consequence)};
}

}  // namespace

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

ScriptVerdict run_fence_script(const config::Settings& settings, const NodeName& new_primary,
                               const NodeName& old_primary, const host::Deadline& deadline) {
  return await_verdict({"script.fence", settings.scripts.fence, {{'p', new_primary}, {'f', old_primary}}},
                       deadline.within(settings.scripts.fence_timeout), "The promotion is cancelled.");
}

ScriptVerdict run_pre_switchover_script(const config::Settings& settings, const NodeName& new_primary,
                                        const std::stop_token& stop) {
  return await_verdict(
      {"script.pre.switchover", settings.scripts.pre_switchover, {{'p', new_primary}, {'f', settings.node.name}}},
      host::Deadline{settings.scripts.timeout, stop}, "The switchover is cancelled, and the primary runs on.");
}

}  // namespace efm::notify
