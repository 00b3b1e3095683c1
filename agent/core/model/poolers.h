// The connection poolers that the agents drive. Each is named by its admin console, as HOST:PORT.
#pragma once

#include <map>
#include <set>
#include <string>

#include "core/base/types.h"

namespace efm::core {

using Consoles = std::set<std::string>;

// In the record from when a primary is to stop, or has been lost, until every pooler leads to the next one.
struct PoolerOrder {
  Version version = 0;  // In which it was given.
  bool pauses = false;  // The poolers may be holding their clients back.
  bool drops = false;   // Their connections to the old primary are dead.
  NodeSet former_primaries;
  Consoles pending;
  Consoles unreachable;  // Those of `pending` that every agent has tried in vain.

  bool operator==(const PoolerOrder&) const = default;
};

// From an agent that has a login for the consoles.
struct PoolerReport {
  Consoles listed;
  Consoles repointed;  // Those whose included file it keeps.

  Version order = 0;  // The order that the rest is about.
  Consoles drained;
  Consoles resumed;
  std::map<std::string, std::string> failures;

  bool operator==(const PoolerReport&) const = default;
};

enum class PoolerStep {
  pause,    // Holds new transactions back, and waits for the open ones, for no longer than the pause timeout.
  resume,   // Repoints, and lets the clients go on.
  repoint,  // Makes the included file, and the pooler, name the primary.
};

// Each console gets one task at a time. It concerns only the databases that lead to one of these addresses.
struct PoolerTask {
  std::string console;
  PoolerStep step = PoolerStep::pause;
  bool drops = false;  // With `resume`: the old primary was lost, so logins have failed and connections may be dead.
  NodeName primary;
  std::string vip;
  std::set<std::string> former_primaries;  // All their addresses.

  bool operator==(const PoolerTask&) const = default;
};

struct PoolerResult {
  bool ok = false;
  std::string detail;  // Empty if there was nothing to do.
};

}  // namespace efm::core
