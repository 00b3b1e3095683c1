#include "core/cluster/announcements.h"

#include <fmt/core.h>

namespace efm::core::announce {

using fmt::format;

Event agent_joined(const NodeName& node) {
  return {Level::info,
          "agent_joined",
          format("Agent {} has joined the cluster", node),
          format("{} is on the allowed list and has a valid certificate.", node),
          "It was made a member.",
          "Nothing."};
}

Event agent_returned(const NodeName& node) {
  return {Level::info,
          "agent_returned",
          format("Agent {} is back", node),
          format("{} can be heard again.", node),
          "It takes part in the cluster again.",
          "Check its role with efmctl cluster-status."};
}

Event agent_exited(const NodeName& node, bool is_primary) {
  return {Level::warning,
          "agent_exited",
          format("Agent {} has exited", node),
          format("The agent on {} was stopped.", node),
          "No database was touched.",
          is_primary ? "Start it again soon: the primary is not monitored without it."
                     : "Start it again when you are done."};
}

Event witness_lost(const NodeName& node) {
  return {Level::warning,
          "witness_lost",
          format("Witness {} cannot be reached", node),
          format("Most agents have stopped hearing {}.", node),
          "Nothing. It keeps its vote.",
          "Bring it back, or run efmctl reset-members if it is gone for good."};
}

Event standby_agent_lost(const NodeName& node) {
  return {Level::warning,
          "standby_agent_lost",
          format("The agent on standby {} cannot be reached", node),
          format("Most agents have stopped hearing {}, whose database still answers.", node),
          "It was taken off the standby priority list.",
          format("Start efm-agent on {}.", node)};
}

Event standby_lost(const NodeName& node) {
  return {Level::warning,
          "standby_lost",
          format("Standby {} cannot be reached", node),
          format("Neither the agent nor the database on {} answers.", node),
          "It is no candidate for promotion. It keeps its vote.",
          "Bring it back, or run efmctl reset-members if it is gone for good."};
}

Event too_few_nodes(std::size_t count) {
  return {Level::warning,
          "too_few_nodes",
          "The cluster has fewer than three agents",
          format("The number of agents that take part has fallen to {}.", count),
          "The cluster goes on, and so does a failover that is under way. From now on the agents can replace a primary "
          "whose database fails, but not one whose whole node is lost.",
          "Bring an agent back, or add a witness."};
}

Event members_reset(const NodeSet& forgotten) {
  return {Level::info,
          "members_reset",
          "The members were reset",
          "efmctl reset-members was run.",
          forgotten.empty() ? "No node was absent." : format("Forgot {}.", to_string(forgotten)),
          "A forgotten node needs efmctl allow-node to join again."};
}

Event settings_differ(const std::string& difference) {
  return {Level::warning,
          "settings_differ",
          "Settings differ between nodes",
          difference,
          "Each agent uses its own value; decisions about the cluster use the coordinator's.",
          "Make the properties files agree."};
}

Event pause_changed(bool paused) {
  if (paused) {
    return {Level::warning,
            "paused",
            "The cluster is paused",
            "efmctl pause was run.",
            "The agents leave the databases alone, and nothing fails over.",
            "Run efmctl unpause when you are done."};
  }
  return {Level::info,
          "unpaused",
          "The cluster is no longer paused",
          "efmctl unpause was run.",
          "The agents manage the databases again.",
          "Nothing."};
}

Event cluster_stopping(bool with_databases) {
  return {Level::warning,
          "cluster_stopping",
          "All agents are stopping",
          "efmctl stop-cluster was run.",
          with_databases ? "The databases were stopped first." : "The databases keep running, and nothing fails over.",
          "Start the agents again, in any order."};
}

Event isolation_begun(const NodeSet& unheard) {
  return {Level::warning,
          "isolation_begun",
          "No majority of the agents can be reached",
          format("{} cannot be heard.", to_string(unheard)),
          "Nobody can be promoted on this side.",
          "Check those agents, their nodes and the network."};
}

Event isolation_ended() {
  return {Level::warning,
          "isolation_ended",
          "A majority of the agents can be reached again",
          "The agents that were missed can be heard.",
          "This agent takes part in decisions again.",
          "Check the cluster with efmctl cluster-status."};
}

Event foreign_agent(const NodeName& node) {
  return {Level::severe,
          "foreign_agent",
          format("Agent {} belongs to another cluster", node),
          format("{} uses this cluster's name, and has founded or joined a different cluster.", node),
          "It is ignored.",
          "Stop the agent that is in the wrong cluster, empty its state.dir and start it again."};
}

Event record_refused(const NodeName& node, const std::string& violation) {
  return {Level::severe,
          "internal_error",
          format("Agent {} has refused a faulty record", node),
          format("The cluster's next record breaks an invariant: {}.", violation),
          "The agent goes by the last sound record. Failover may be impossible until a sound one follows.",
          "Report the error with the agents' logs. Do not restart the agents meanwhile."};
}

Event promotion_cancelled(const Operation& operation, const NodeName& owner) {
  return {Level::severe,
          "promotion_cancelled",
          format("The {} was cancelled", to_string(operation.kind)),
          operation.steps.back().detail,
          format("The primary role stays with {}.", owner),
          "Remove the cause. efmctl history shows each step."};
}

Event node_down(const NodeName& node, ResetCause cause, const std::string& detail) {
  const char* why = cause == ResetCause::silent ? "It had fallen silent." : "It could not stop what it ran.";
  return {Level::warning,
          "node_down",
          format("{} is DOWN", node),
          cause == ResetCause::requested ? "efmctl reset-node asked for its reset." : why,
          format("It is known to be down: {}. What it ran may start elsewhere.", detail),
          "Check that it boots and joins again."};
}

Event reset_failed(const NodeName& node, const std::string& detail, bool is_repeated) {
  return {Level::severe,
          "reset_failed",
          format("{} could not be reset", node),
          format("No method has confirmed that it is off. The last: {}.", detail),
          is_repeated ? "Whatever needs it to be down waits. The reset is tried again." : "Nothing more is tried.",
          "Run efmctl reset-status. If you have made sure that the node is off, run efmctl confirm-down, or in a tie "
          "efmctl force-quorum."};
}

Event node_disabled(const NodeName& node, bool is_disabled) {
  return {Level::info,
          is_disabled ? "node_disabled" : "node_enabled",
          format("{} is {}", node, is_disabled ? "disabled" : "enabled"),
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
          format("A tie has ended in favour of {}", to_string(half)),
          "Exactly half of the voters could be heard.",
          format("The cluster goes on with the votes of {}. DOWN: {}.{}", to_string(half), to_string(down),
                 unknown.empty() ? "" : format(" UNKNOWN: {}.", to_string(unknown))),
          "Repair the network or the other nodes. They regain their votes when they are heard again."};
}

Event quorum_forced(const NodeSet& voters, const NodeSet& absent) {
  return {Level::severe,
          "quorum_forced",
          format("The quorum was forced on {}", to_string(voters)),
          "efmctl force-quorum asked for it.",
          format("The cluster goes on without the votes of {}.", to_string(absent)),
          "Start those nodes only when they can reach this side. Run efmctl reset-members if they are gone for good."};
}

Event line_lost(const NodeName& owner, const std::string& label, const std::string& detail) {
  return {Level::warning,
          "reset_line_lost",
          format("The reset line {} does not answer", label),
          format("On {}: {}.", owner, detail),
          "The agent keeps checking it. Until it answers, it can reset nothing.",
          "Check the cable, the adapter and the controller's power."};
}

Event line_restored(const NodeName& owner, const std::string& label) {
  return {Level::info,
          "reset_line_restored",
          format("The reset line {} answers again", label),
          format("{} has checked it.", owner),
          "It is in use again.",
          "Nothing."};
}

Event power_failure_suspected(const NodeName& node, bool counts_as_down) {
  return {Level::severe,
          "power_failure_suspected",
          format("{} may have lost its power", node),
          "Its heartbeats and its reset line stopped at the same time.",
          counts_as_down ? "It counts as DOWN, since reset.power.failure is true."
                         : "That is no proof, so it counts as UNKNOWN.",
          counts_as_down ? "Check its power."
                         : "Check its power. If it is off, run efmctl confirm-down, or in a tie efmctl force-quorum."};
}

}  // namespace efm::core::announce
