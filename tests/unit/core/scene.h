// A cluster frozen in one moment, for tests of single rules.
#pragma once

#include <map>

#include "core/cluster/view.h"

namespace efm::core::test {

// The primary a, the standbys b and c, and the witness w: all healthy, all voters, as seen from b.
struct Scene {
  Scene() {
    std::uint64_t id = 0;
    for (const NodeName node : {"a", "b", "c", "w"}) {
      const bool is_standby = node == "b" || node == "c";
      record.members[node] = {
          .id = NodeId{++id}, .has_database = node != "w", .in_lineage = is_standby, .application_name = node};
      record.voters.insert(node);
      record.allowed.insert(node);
      reports[node] = {.role = Role::witness, .condition = Condition::healthy, .promotable = true, .probes = true};
      if (node != "w") {
        reports[node].role = is_standby ? Role::standby : Role::primary;
        reports[node].database = {.state = ServerState::running,
                                  .in_recovery = is_standby,
                                  .system_id = 1,
                                  .wal = {1, Lsn{100}, Lsn{100}},
                                  .streaming = is_standby};
      }
    }
    record.primary = {.owner = "a", .system_id = 1, .priority = {"b", "c"}};
  }

  // Nobody hears `node`, and nobody gets an answer from its database.
  void lose(const NodeName& node) {
    reports.erase(node);
    for (auto& [name, report] : reports) {
      report.silent.insert(node);
      report.watches[node] = {.answer = ProbeAnswer::none, .vip = Echo::untested};
    }
  }

  View view() const {
    View view{settings, record, now, {.leader = NodeId{2}, .leading = true, .settled = true}};
    for (const auto& [node, report] : reports) {
      view.members[node] = {.id = record.members.at(node).id, .report = &report};
    }
    return view;
  }

  Settings settings{.self = "b", .has_database = true, .probes = true};
  Record record;
  std::map<NodeName, Report> reports;
  Now now{Instant{}, WallTime{}};
};

}  // namespace efm::core::test
