#include "core/reset/announcements.h"

#include <fmt/core.h>

namespace efm::core::announce {

Event node_down(const NodeName& node, ResetCause cause, const std::string& detail) {
  const char* why = cause == ResetCause::silent ? "It had fallen silent." : "It could not stop what it ran.";
  return {Level::warning,
          "node_down",
          fmt::format("{} is DOWN", node),
          cause == ResetCause::requested ? "efmctl reset-node asked for its reset." : why,
          fmt::format("It is known to be down: {}. What it ran may start elsewhere.", detail),
          "Check that it boots and joins again."};
}

Event reset_failed(const NodeName& node, const std::string& detail, bool is_repeated) {
  return {Level::severe,
          "reset_failed",
          fmt::format("{} could not be reset", node),
          fmt::format("No method has confirmed that it is off. The last: {}.", detail),
          is_repeated ? "Whatever needs it to be down waits. The reset is tried again." : "Nothing more is tried.",
          "Run efmctl reset-status. If you have made sure that the node is off, run efmctl confirm-down, or in a tie "
          "efmctl force-quorum."};
}

Event node_disabled(const NodeName& node, bool is_disabled) {
  return {Level::info,
          is_disabled ? "node_disabled" : "node_enabled",
          fmt::format("{} is {}", node, is_disabled ? "disabled" : "enabled"),
          "efmctl asked for it.",
          is_disabled ? "It has no vote, is given nothing to run, and is never reset." : "It counts again.",
          is_disabled ? "Run efmctl enable-node to end this." : "Nothing."};
}

Event tie_broken(const NodeSet& half, const NodeSet& others, const std::map<NodeName, std::string>& were_reset) {
  NodeSet down;
  NodeSet unknown;
  for (const NodeName& node : others) {
    (were_reset.contains(node) ? down : unknown).insert(node);
  }
  return {Level::severe,
          "tie_broken",
          fmt::format("A tie has ended in favour of {}", to_string(half)),
          "Exactly half of the voters could be heard.",
          fmt::format("The cluster goes on with the votes of {}. DOWN: {}.{}", to_string(half), to_string(down),
                      unknown.empty() ? "" : fmt::format(" UNKNOWN: {}.", to_string(unknown))),
          "Repair the network or the other nodes. They regain their votes when they are heard again."};
}

Event quorum_forced(const NodeSet& voters, const NodeSet& absent) {
  return {Level::severe,
          "quorum_forced",
          fmt::format("The quorum was forced on {}", to_string(voters)),
          "efmctl force-quorum asked for it.",
          fmt::format("The cluster goes on without the votes of {}.", to_string(absent)),
          "Start those nodes only when they can reach this side. Run efmctl reset-members if they are gone for good."};
}

Event line_lost(const NodeName& owner, const std::string& label, const std::string& detail) {
  return {Level::warning,
          "reset_line_lost",
          fmt::format("The reset line {} does not answer", label),
          fmt::format("On {}: {}.", owner, detail),
          "The agent keeps checking it. Until it answers, it can reset nothing.",
          "Check the cable, the adapter and the controller's power."};
}

Event line_restored(const NodeName& owner, const std::string& label) {
  return {Level::info,
          "reset_line_restored",
          fmt::format("The reset line {} answers again", label),
          fmt::format("{} has checked it.", owner),
          "It is in use again.",
          "Nothing."};
}

Event power_failure_suspected(const NodeName& node, bool counts_as_down) {
  return {Level::severe,
          "power_failure_suspected",
          fmt::format("{} may have lost its power", node),
          "Its heartbeats and its reset line stopped at the same time.",
          counts_as_down ? "It counts as DOWN, since reset.power.failure is true."
                         : "That is no proof, so it counts as UNKNOWN.",
          counts_as_down ? "Check its power."
                         : "Check its power. If it is off, run efmctl confirm-down, or in a tie efmctl force-quorum."};
}

}  // namespace efm::core::announce
