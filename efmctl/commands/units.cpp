#include "efmctl/commands/units.h"

#include <fmt/core.h>

#include <algorithm>
#include <csignal>

#include "api/control_client.h"
#include "efmctl/commands/follow.h"
#include "efmctl/local_agent.h"
#include "host/process/systemd.h"
#include "postgres/observe/postmaster.h"

namespace efm::ctl {
namespace {

constexpr Duration max_server_stop_time = std::chrono::minutes{3};

// Otherwise this node's copy may be from before a failover.
bool is_record_current(const core::Snapshot& snapshot, const core::Record& record) {
  const auto confirming = static_cast<std::size_t>(std::ranges::count_if(snapshot.nodes, [&](const auto& node) {
    return node.second.heard && node.second.report.version <= record.version;
  }));
  return !snapshot.coordinator.empty() || 2 * confirming > record.members.size();
}

// Why this node may not run a writable server; empty if it may.
std::string objection_to_writing(const core::Snapshot& snapshot) {
  if (!snapshot.record || snapshot.record->primary.owner.empty()) {
    return {};
  }
  const core::Record& record = *snapshot.record;
  if (record.primary.owner != snapshot.self) {
    return fmt::format("The primary is {}. efmctl resume makes this node a standby.", record.primary.owner);
  }
  if (!core::may_write(record, snapshot.self)) {
    return "A change of primary is under way.";
  }
  const core::Report& own = snapshot.nodes.at(snapshot.self).report;
  // A start that has failed is worth another try.
  if (!own.hindrance.empty() && own.can_start) {
    return own.hindrance;
  }
  if (!record.primary.promoted_by_hand.empty()) {
    return fmt::format("{} was promoted by hand.", to_string(record.primary.promoted_by_hand));
  }
  const bool is_excused = record.protection == core::Protection::waived && is_record_current(snapshot, record);
  if (own.lease_version == 0 && !is_excused) {
    return "The other agents have not confirmed that this node is still the primary.";
  }
  return {};
}

std::string objection_to_starting(const LocalAgent& agent) {
  const config::Settings& settings = agent.settings();
  if (std::filesystem::exists(settings.database.data_dir / "standby.signal")) {
    return {};
  }
  try {
    return objection_to_writing(agent.snapshot());
  } catch (const api::ControlError& error) {
    if (error.cause() != api::ControlError::Cause::not_running) {
      throw;
    }
  }
  if (!std::filesystem::exists(settings.directories.state)) {
    return {};  // No agent has ever run here.
  }
  return fmt::format(
      "Its agent is not running, so another node may be the primary by now. Start efm-agent@{} first: after a boot it "
      "starts PostgreSQL in the right role.",
      settings.cluster);
}

}  // namespace

Exit start_gate(const Arguments& arguments, const Console& console) {
  const LocalAgent agent{arguments.cluster()};
  if (agent.settings().database.data_dir.empty()) {
    throw std::runtime_error(fmt::format("{} gives no db.data.dir, so the gate stays shut. Run efmctl check-config.",
                                         agent.settings().files.properties.string()));
  }
  const std::string objection = objection_to_starting(agent);
  if (!objection.empty()) {
    console.complain("PostgreSQL would start writable, and must not. " + objection);
  }
  return exit_by(objection.empty());
}

Exit hand_over(const Arguments& arguments, const Console& console) {
  if (arguments.has("at-shutdown") && !host::is_shutting_down()) {
    return Exit::success;
  }
  const LocalAgent agent{arguments.cluster()};
  const core::Snapshot snapshot = agent.snapshot();
  if (!snapshot.record || snapshot.record->primary.owner != snapshot.self) {
    console.say("This node is not the primary, so there is nothing to hand over.");
    return Exit::success;
  }
  const core::Reply reply = agent.ask(core::ClusterCommand{core::command::Promote{.switchover = true}});
  if (!reply.ok || !reply.follow) {
    console.complain("This node stays the primary. " + reply.text);
    return Exit::failure;
  }
  console.say(reply.text);
  return follow_until_promoted(agent, *reply.follow, console);
}

// Left to systemd's last SIGTERM, the server would wait for its clients until it is killed.
Exit stop_at_shutdown(const Arguments& arguments, const Console& console) {
  const LocalAgent agent{arguments.cluster()};
  const config::DatabaseSettings& database = agent.settings().database;
  if (!agent.settings().hosts_database() || !database.service_name.empty() || !host::is_shutting_down()) {
    return Exit::success;
  }
  const postgres::DataDirectory directory{database.data_dir, host::owner_of(database.data_dir)};
  const std::optional<postgres::Postmaster> postmaster = postgres::PostmasterTracker{}.find(directory);
  if (!postmaster) {
    return Exit::success;
  }
  console.say("Shutting PostgreSQL down.");
  postmaster->handle->signal(SIGINT);
  return exit_by(postmaster->handle->wait_for_exit(host::Deadline{max_server_stop_time}));
}

}  // namespace efm::ctl
