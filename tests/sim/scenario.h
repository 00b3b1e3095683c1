// What a seed stands for: a cluster, a run of bad luck, and the repair.
#pragma once

#include <cstdint>
#include <functional>
#include <string>

#include "core/model/report.h"

namespace efm::sim {

class Cluster;

struct Scenario {
  std::uint64_t seed = 1;
  bool is_traced = false;
  std::function<void(core::Heartbeat&)> tamper;
  std::function<void(Cluster&)> accident;  // In place of the bad luck that the seed would draw.
};

struct Verdict {
  std::string violation;  // Empty if every promise was kept and the cluster recovered.
  int failovers = 0;
  int planned_changes = 0;
  int cancellations = 0;
};

Verdict play(const Scenario& scenario);

}  // namespace efm::sim
