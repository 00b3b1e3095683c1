#include "core/primary/announcements.h"

#include <fmt/core.h>

namespace efm::core::announce {

using fmt::format;

Event primary_adopted(const NodeName& node) {
  return {Level::info,
          "primary_adopted",
          format("{} is the primary", node),
          format("The database on {} was found running as the primary.", node),
          "It was recorded as the primary.",
          "Nothing."};
}

Event promoted_by_hand(const NodeName& node) {
  return {
      Level::warning,
      "promoted_by_hand",
      format("{} was promoted by hand", node),
      format("The database on {} has left recovery, or was asked to, and the agents did not ask it.", node),
      "Nobody else is promoted, and a primary that is down is not started.",
      format("efmctl cluster-status shows whether it waits for you. efmctl promote -target {} makes it the primary.",
             node)};
}

Event primary_disputed(const NodeName& node, const Obstacle& obstacle) {
  return {Level::severe,
          "primary_disputed",
          format("The primary {} and its standbys hold different commits", node),
          obstacle.text,
          "Nothing is discarded. Unless the cluster is paused, the primary is restarted read-only.",
          "Choose a side, as above. No node takes writes until then."};
}

Event wal_lost(const NodeName& node, std::uint64_t bytes, const std::string& cause) {
  return {Level::severe,
          "wal_lost",
          format("Commits of {} may be lost", node),
          format("It had written {} bytes of WAL, or more, that {}.", bytes, cause),
          "The cluster goes on without them.",
          "If that disk survives, a rewind saves what it holds and says where."};
}

Event primary_agent_absent(const NodeName& node, const std::string& symptom, const Obstacle& obstacle) {
  return {Level::warning,
          "primary_agent_absent",
          format("The agent on the primary {} is absent", node),
          format("{} {}", symptom, obstacle.text),
          "Nobody was promoted.",
          format("Start efm-agent on {}: without it, nothing stops that database if it is cut off.", node)};
}

Event failover_declined(const std::string& symptom, const Obstacle& obstacle) {
  const bool is_doubt = obstacle.kind == Obstacle::database_answers || obstacle.kind == Obstacle::vip_answers;
  const bool is_wanted = obstacle.kind == Obstacle::auto_failover_off;
  return {is_doubt || is_wanted ? Level::warning : Level::severe,
          is_doubt || is_wanted ? "failover_declined" : "failover_impossible",
          "The primary is in trouble, and nobody was promoted",
          format("{} {}", symptom, obstacle.text),
          "Nobody was promoted. The agents keep checking.",
          obstacle.kind == Obstacle::commits_at_risk
              ? "Bring the primary or that standby back, or run efmctl promote -accept-data-loss."
              : "Bring the primary back, or remove the obstacle. efmctl cluster-status shows how things stand."};
}

Event promotion_begun(const Operation& operation) {
  return {Level::warning,
          "promotion_begun",
          format("A {} has begun", to_string(operation.kind)),
          operation.reason,
          format("The primary role is being taken from {}.", operation.old_primary),
          "Nothing yet. Another notification gives the outcome."};
}

Event promotion_finished(const Operation& operation, const NodeSet& not_repointed) {
  const Duration took = operation.steps.back().at - operation.steps.front().at;
  std::string advice;
  if (operation.kind != OperationKind::switchover) {
    advice = format("Check that {} comes back as a standby. If its agent stays idle, run efmctl resume there.",
                    operation.old_primary);
  }
  if (!not_repointed.empty()) {
    advice += format("{}Point {} at the new primary: auto.reconfigure is false there.", advice.empty() ? "" : " ",
                     to_string(not_repointed));
  }
  return {Level::warning,
          "promotion_finished",
          format("{} is the new primary", operation.candidate),
          operation.reason,
          format("{} was promoted in place of {}, in {}.", operation.candidate, operation.old_primary, to_string(took)),
          advice.empty() ? "Nothing." : advice};
}

Event foreign_database(const NodeName& node, bool is_primary, std::uint64_t found, std::uint64_t expected) {
  return {Level::severe,
          "foreign_database",
          format("The database on {} belongs to another cluster", node),
          format("Its system identifier is {}, and the one on record is {}.", found, expected),
          "It is left alone.",
          is_primary
              ? "If you have upgraded it, start it and run efmctl adopt. Otherwise correct db.data.dir."
              : "Correct db.data.dir. If you have upgraded it, stop it and keep it: another node is the primary. "
                "Data of no value makes way with efmctl create-standby."};
}

Event login_refused(const NodeName& node, const std::string& error) {
  return {Level::severe,
          "login_refused",
          format("The database on {} refuses the agent", node),
          error,
          "Nothing: a server that answers is not a failed one.",
          "Check max_connections, pg_hba.conf and the agent's password."};
}

Event database_failed(const NodeName& node, bool is_primary, const std::string& cause) {
  if (is_primary) {
    return {Level::severe,
            "primary_database_failed",
            format("The primary database on {} has failed", node),
            cause,
            "The agents now decide whether a standby takes over. Any virtual IP leaves this node at once, or with the "
            "failover if only the disk has failed.",
            "Find the cause in the server's log. Another notification says whether a standby took over."};
  }
  return {Level::severe,
          "standby_database_failed",
          format("The standby database on {} has failed", node),
          cause,
          "Its agent is idle, and it is no candidate for promotion.",
          format("Remove the cause, then start the database or run efmctl resume on {}.", node)};
}

Event database_unreachable(const NodeName& node, const std::string& cause, const NodeSet& still_connecting) {
  return {Level::warning,
          "database_unreachable",
          format("The agent on {} cannot reach its database", node),
          format("{} It still answers {}.", cause, to_string(still_connecting)),
          "Nothing.",
          format("Find out why local connections fail on {}.", node)};
}

Event primary_isolated(const NodeName& node, bool was_stopped) {
  return {Level::severe,
          "primary_isolated",
          format("The primary {} is isolated", node),
          "Its lease ran out: too few voters have answered it.",
          was_stopped ? "The database was stopped and cannot start writable. It starts again if nobody was promoted."
                      : "The database still runs, because stop.isolated.primary is false.",
          was_stopped ? "Check the network." : "Stop that database now: another primary may be promoted."};
}

Event primary_suspended(const NodeName& node, Duration limit) {
  Event event = primary_isolated(node, true);
  event.done = format("The database is suspended. It goes on if the lease is back within {}, and is stopped otherwise.",
                      to_string(limit));
  return event;
}

Event primary_woken(const NodeName& node) {
  return {Level::warning,
          "primary_woken",
          format("The primary {} has its lease again", node),
          "Half of the voters reach it, and nobody was promoted.",
          "The suspended database goes on, with its sessions.",
          "Find out why the agents lost touch."};
}

Event primary_held_back(const NodeName& node, const std::string& why) {
  return {Level::severe,
          "primary_held_back",
          format("The primary database on {} is not started", node),
          why,
          "It stays down, since starting it could lose commits.",
          "Do as above. No node takes writes until then."};
}

Event second_primary_stopped(const NodeName& node, const NodeName& owner) {
  return {Level::severe,
          "second_primary_stopped",
          format("A second primary on {} was stopped", node),
          format("The database on {} was writable, and the primary is {}.", node, owner),
          "It was stopped and cannot start writable.",
          "Find out what started or promoted it, and whether any client wrote to it."};
}

Event primary_restarted(const NodeName& node) {
  return {Level::warning,
          "primary_restarted",
          format("The primary database on {} was started again", node),
          "It was down, and no standby had been promoted.",
          "It runs as the primary again.",
          "Nothing."};
}

Event standby_diverged(const NodeName& node, const std::string& detail) {
  return {Level::severe,
          "standby_diverged",
          format("{} cannot follow the primary", node),
          detail,
          "Its agent is idle, and does nothing more to its data.",
          "Run efmctl create-standby. If it has only diverged, auto.rewind or your own pg_rewind and efmctl resume "
          "will do."};
}

Event rebuild_begun(const NodeName& node, const NodeName& primary) {
  return {Level::warning,
          "rebuild_begun",
          format("{} is being made a standby", node),
          format("Its database does not follow the primary {}.", primary),
          "Its agent has begun to make it a standby of that primary.",
          "Nothing yet. Another notification gives the outcome."};
}

Event wal_saved(const NodeName& node, const std::string& detail) {
  return {Level::warning,
          "wal_saved",
          format("WAL of {} has been saved", node),
          "Its database holds WAL that the primary or the archive lacks.",
          detail,
          "Check whether it holds commits that you need."};
}

Event rebuild_finished(const NodeName& node, const std::string& detail, bool ends_a_warning) {
  return {ends_a_warning ? Level::warning : Level::info,
          "rebuild_finished",
          format("{} is a standby again", node),
          "Its database follows the primary.",
          detail,
          ends_a_warning ? "If saved WAL or kept data is named above, check whether it holds commits that you need."
                         : "Nothing."};
}

Event resumed(const NodeName& node, bool by_itself) {
  return {Level::info,
          "resumed",
          format("Agent {} has resumed", node),
          by_itself ? "Its database runs as a standby again." : "efmctl resume was run.",
          "It monitors the database again.",
          "Nothing."};
}

Event task_failed(const NodeName& node, const std::string& task, const std::string& detail) {
  return {Level::severe,
          "task_failed",
          format("{} could not {}", node, task),
          detail,
          "The agent tries again for as long as that is of use.",
          "Remove the cause."};
}

Event slot_trouble(const NodeName& node, const std::string& detail) {
  return {Level::warning,
          "slot_trouble",
          format("Replication slots on {} need attention", node),
          detail,
          "The other slots are kept as usual.",
          "A standby whose WAL is gone needs efmctl create-standby."};
}

Event synchronous_changed(const std::string& from, const std::string& to) {
  return {Level::warning,
          "synchronous_changed",
          "synchronous_standby_names was changed",
          "The number of standbys that can acknowledge commits has changed.",
          format("It was changed from '{}' to '{}'.", from, to),
          to.empty() ? "Replication is asynchronous now. Restore the setting when the standbys are back."
                     : "Check the standbys."};
}

Event writes_blocked(std::size_t needed, std::size_t available) {
  return {Level::severe,
          "writes_blocked",
          "Commits are waiting for standbys",
          format("synchronous_standby_names needs {} standby(s), and {} keep up.", needed, available),
          "Nothing: the reconfigure.* settings allow no change that would help.",
          "Bring a standby back, or change synchronous_standby_names."};
}

}  // namespace efm::core::announce
