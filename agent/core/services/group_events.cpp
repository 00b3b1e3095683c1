#include "core/services/group_events.h"

#include <fmt/core.h>

#include <algorithm>

namespace efm::core {
namespace {

constexpr std::size_t max_listed_lines = 50;

// "web on a" for one line "web on a, because…", and "3 groups" for three.
std::string headline(const std::vector<std::string>& lines) {
  return lines.size() == 1 ? lines.front().substr(0, lines.front().rfind(", because"))
                           : fmt::format("{} groups", lines.size());
}

}  // namespace

std::string list_lines(const std::vector<std::string>& lines) {
  std::string text;
  for (std::size_t index = 0; index < std::min(lines.size(), max_listed_lines); ++index) {
    text += fmt::format("{}{}.", index == 0 ? "" : "\n", lines[index]);
  }
  return lines.size() > max_listed_lines ? fmt::format("{}\nAnd {} more.", text, lines.size() - max_listed_lines)
                                         : text;
}

namespace announce {

Event services_applied(const std::string& changes) {
  return {Level::info,
          "services_applied",
          "A services file was applied",
          "efmctl apply was run.",
          changes,
          "Follow it with efmctl service-status."};
}

Event groups_started(const std::vector<std::string>& groups) {
  return {Level::info,
          "group_started",
          fmt::format("Started {}", headline(groups)),
          list_lines(groups),
          "The resources are monitored.",
          "Nothing."};
}

Event groups_unplaced(const std::vector<std::string>& groups) {
  return {Level::warning,
          "group_unplaced",
          fmt::format("There is no node for {}", headline(groups)),
          list_lines(groups),
          "Each is started as soon as a node can take it.",
          "Bring a node back. After a failed start, mend the cause and run efmctl enable."};
}

Event groups_lost(const NodeName& node, const std::vector<std::string>& groups) {
  return {
      Level::severe,
      "groups_lost",
      fmt::format("{} has fallen silent while it ran groups", node),
      fmt::format("Most agents have stopped hearing {}.", node),
      fmt::format("Its lease was revoked. Before each can start elsewhere:\n{}", list_lines(groups)),
      fmt::format("If a group waits for it, make sure that {0} is off, and then run efmctl confirm-down {0}.", node)};
}

Event group_failed(const std::string& group, const NodeName& node, const Fault& fault, std::string done) {
  return {Level::warning,
          "group_failed",
          fmt::format("{} has failed on {}", group, node),
          fault.out_of_restarts ? fmt::format("{}\nIt has used up max_restarts.", fault.detail) : fault.detail,
          std::move(done),
          fmt::format("Look for the cause in the logs on {}.", node)};
}

Event group_disabled(const std::string& group, const NodeName& node, const Fault& fault) {
  return {Level::severe,
          "group_disabled",
          fmt::format("{} has failed on {}, and is disabled", group, node),
          fault.detail,
          "It is stopped, and started nowhere.",
          "Mend the cause, and then run efmctl enable, or apply a corrected services file."};
}

Event stop_failed(const std::string& group, const NodeName& node, const Fault& fault) {
  return {Level::severe,
          "group_stop_failed",
          fmt::format("{} could not be stopped on {}", group, node),
          fault.detail,
          "It may still be running, so it is started nowhere else.",
          fmt::format("Stop it on {} by hand, and then run efmctl enable.", node)};
}

Event excess_found(const std::string& group, const NodeName& node, ExcessPolicy policy) {
  const bool is_manual = policy == ExcessPolicy::manual;
  const char* const automatic = policy == ExcessPolicy::complete
                                    ? "The group is stopped everywhere, and started afresh."
                                    : "The excess incarnation is stopped.";
  return {Level::severe,
          "group_runs_twice",
          fmt::format("{} runs more than once", group),
          fmt::format("A probe found it on {}, and it runs on another node too.", node),
          is_manual ? "It was flagged as failed, and left running." : automatic,
          is_manual ? "Check its data, and then run efmctl enable."
                    : "Check its data, and that nothing but the agent starts it."};
}

Event policy_failed(const std::string& group, const std::string& error) {
  return {Level::warning,
          "policy_failed",
          fmt::format("The policy script of {} has failed", group),
          error,
          "The previous run-time domain stays in force.",
          "Mend the script. Every node needs it."};
}

Event node_confirmed_down(const NodeName& node) {
  return {Level::warning,
          "node_confirmed_down",
          fmt::format("{} was confirmed to be down", node),
          "efmctl confirm-down was run.",
          "Its groups, and the primary if it was there, may start elsewhere.",
          "Nothing."};
}

}  // namespace announce
}  // namespace efm::core
