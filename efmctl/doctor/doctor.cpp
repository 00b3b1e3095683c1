#include "efmctl/doctor/doctor.h"

#include <fmt/core.h>

#include <algorithm>

#include "api/control_client.h"
#include "efmctl/doctor/database_checks.h"
#include "efmctl/doctor/host_checks.h"
#include "efmctl/local_agent.h"
#include "efmctl/output/overview.h"

namespace efm::ctl {
namespace {

constexpr std::size_t voters_to_survive_a_node = 3;

void examine_cluster(const config::Settings& settings, const core::Snapshot& snapshot, Findings& findings) {
  if (snapshot.record && snapshot.record->voters.size() < voters_to_survive_a_node) {
    findings.problem(
        fmt::format("There are too few voters ({}) to replace a dead node.", snapshot.record->voters.size()),
        "Run three agents or more. A witness needs no database.");
  }
  findings.add(snapshot.concerns);
  const auto is_told = [&](const std::string& sentence) {
    return std::ranges::any_of(snapshot.concerns,
                               [&](const core::Concern& concern) { return sentence.starts_with(concern.cause); });
  };
  for (const std::string& obstacle : snapshot.obstacles) {
    if (settings.cluster_has_database() && !is_told(obstacle)) {
      findings.problem("A failover would not succeed now. " + obstacle, "See efmctl cluster-status.");
    }
  }
  for (const auto& [node, status] : snapshot.nodes) {
    if (snapshot.record && status.heard && !status.report.readiness) {
      findings.warn(fmt::format("The agent on {} makes no readiness checks, so its host was not examined.", node),
                    "Upgrade it, and restart it.");
    }
  }
  for (const auto& sentences : {replication_problems(snapshot), snapshot.warnings}) {
    for (const std::string& sentence : sentences) {
      if (!is_told(sentence)) {
        findings.warn(sentence, "See efmctl cluster-status.");
      }
    }
  }
}

// Without a record, only this node is known.
Topology topology_of(const config::Settings& settings, const std::optional<core::Record>& record) {
  Topology topology;
  if (settings.hosts_database()) {
    topology.databases.insert(settings.node.name);
  }
  if (record) {
    topology.primary = record->primary.owner;
    for (const auto& [node, member] : record->members) {
      if (member.has_database) {
        topology.databases.insert(node);
      }
    }
  }
  return topology;
}

std::string guarantee_text(const config::Settings& settings, const core::Record& record, bool is_guarded) {
  if (!settings.failover.stop_isolated_primary && !is_guarded) {
    return "none. With stop.isolated.primary=false, a primary that is cut off goes on taking writes.";
  }
  if (record.primary.commit_rule.count > 0) {
    return "synchronous replication. A primary that is cut off acknowledges no commit, whatever befalls its agent.";
  }
  // A node with a watchdog can be declared DOWN on its word alone, so that is the weaker of the two.
  if (record.resets.watchdogs.contains(record.primary.owner)) {
    return "watchdog. There is one writer, unless the primary's VM is paused with its clock and then resumed.";
  }
  if (settings.reset.database_takeover == config::DatabaseTakeover::fenced) {
    return "confirmed reset. Nobody is promoted until a silent primary's node is known to be off.";
  }
  if (is_guarded) {
    return "commit guard. There is one writer, unless the primary's VM is paused with its clock and then resumed.";
  }
  return "agent alone. There is one writer, unless the primary is cut off while its agent is dead or frozen.";
}

}  // namespace

Exit doctor(const Arguments& arguments, const Console& console) {
  const config::Loaded loaded = config::load(arguments.cluster());
  console.report(loaded.diagnostics);
  if (!loaded.ok()) {
    return Exit::failure;
  }
  const config::Settings& settings = loaded.settings;
  Findings findings;
  std::optional<core::Record> record;
  try {
    const LocalAgent agent{arguments.cluster()};
    if (const core::Reply reply = agent.ask(core::command::CheckReadiness{}); !reply.ok) {
      findings.warn("Not every agent has checked afresh. " + reply.text, "Try again in a moment.");
    }
    const core::Snapshot snapshot = agent.snapshot();
    record = snapshot.record;
    examine_cluster(settings, snapshot, findings);
  } catch (const api::ControlError& error) {
    findings.problem(fmt::format("The other nodes were not examined: {}", error.what()), "Start the agent.");
  }
  examine_host(settings, findings);
  NodeSet guarded;
  if (settings.cluster_has_database()) {
    guarded = examine_databases(settings, topology_of(settings, record), findings);
  }

  print_findings(findings, console);
  if (record && settings.cluster_has_database()) {
    console.say("Guarantee: " + guarantee_text(settings, *record, guarded.contains(record->primary.owner)));
  }
  console.say(fmt::format("Problems: {}. Warnings: {}.", findings.problems.size(), findings.warnings.size()));
  return exit_by(findings.problems.empty());
}

}  // namespace efm::ctl
