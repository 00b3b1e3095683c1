// What the DBA is told, and the hooks that tell the DBA's scripts.
#pragma once

#include <string>

#include "core/base/types.h"

namespace efm::core {

enum class Level { info, warning, severe };

struct Event {
  Level level = Level::info;
  std::string kind;     // A stable key for programs, such as "promotion_finished".
  std::string summary;  // One line.
  std::string happened;
  std::string done;
  std::string advice;
};

// The hooks whose result changes nothing. script.fence and script.pre.switchover are parts of tasks.
enum class HookKind {
  post_promotion,
  remote_pre_promotion,
  remote_post_promotion,
  post_switchover,
  database_failure,
  primary_isolated,
  resumed,
  attach,  // The load balancer's script, and Pgpool.
  detach,
};

struct Hook {
  HookKind kind{};
  NodeName node;            // The new primary (%p), or the node to attach or detach (%h).
  NodeName old_primary;     // %f
  bool is_primary = false;  // %t
};

}  // namespace efm::core
