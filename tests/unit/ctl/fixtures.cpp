#include "fixtures.h"

#include <sstream>

#include "efmctl/command_line.h"
#include "host/files/files.h"

namespace efm::ctl {

core::Snapshot healthy_cluster() {
  core::Snapshot snapshot{.self = standby, .coordinator = witness, .failover_ready = true, .successor = standby};
  core::Record& record = snapshot.record.emplace();
  record.allowed = {primary, standby, witness};
  record.primary.owner = primary;
  record.primary.priority = {standby};
  for (const auto& [node, role] : std::map<NodeName, core::Role>{
           {primary, core::Role::primary}, {standby, core::Role::standby}, {witness, core::Role::witness}}) {
    record.members[node].has_database = node != witness;
    snapshot.nodes[node].heard = true;
    core::Report& report = snapshot.nodes[node].report;
    report.role = role;
    report.condition = core::Condition::healthy;
    report.vip = "192.0.2.50";
    report.holds_vip = node == primary;
    if (node != witness) {
      report.database.state = core::ServerState::running;
      report.database.system_id = 7;
      report.database.wal = {1, Lsn{0x9A001F8}, Lsn{0x9A001F8}};
    }
  }
  snapshot.nodes[primary].report.database.senders = {{"db2", standby, "streaming", "sync", Lsn{}, Duration{12}}};
  core::Database& follower = snapshot.nodes[standby].report.database;
  follower.in_recovery = follower.streaming = true;
  follower.upstream = primary;
  follower.application_name = "db2";
  return snapshot;
}

core::Operation begun_switchover() {
  return {.id = core::RequestId{5},
          .kind = core::OperationKind::switchover,
          .reason = "It was asked for.",
          .steps = {{"checkpointing", WallTime{Duration{1'772'442'847'412}}, "The primary checkpoints."}},
          .old_primary = primary,
          .candidate = standby};
}

Outcome WithEfmctl::run(std::vector<std::string> words, const std::string& input) const {
  std::istringstream in{input};
  std::ostringstream out;
  std::ostringstream err;
  const Exit exit = run_command_line(std::move(words), {in, out, err, on_terminal, on_terminal});
  return {exit, out.str(), err.str()};
}

void WithEfmctl::write(const std::string& name, const std::string& text) const {
  host::make_directories((folder.path() / name).parent_path());
  host::write_file_durably(folder.path() / name, text);
}

std::string WithEfmctl::read(const std::string& name) const {
  return host::read_file(folder.path() / name);
}

}  // namespace efm::ctl
