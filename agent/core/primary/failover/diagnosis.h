// Whether the primary has failed, and whether anything may be done about it.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/cluster/view.h"

namespace efm::core {

enum class Verdict {
  sound,
  suspect,  // Its agent is silent or reports a failure, and that is not confirmed.
  failed,
};

struct Diagnosis {
  Verdict verdict = Verdict::sound;
  std::string symptom;
  std::optional<Obstacle> doubt;  // With `suspect`: what speaks against a failure. None while probes are under way.
};

Diagnosis diagnose_primary(const View& view);

// Whether the virtual IP is not known to be silent.
std::optional<Obstacle> vip_obstacle(const View& view, const Findings& findings);

// What forbids replacing a failed primary without the DBA.
std::vector<Obstacle> failover_obstacles(const View& view);

// Why losing the primary's node now would not end in a promotion.
std::vector<Obstacle> node_loss_obstacles(const View& view);

}  // namespace efm::core
