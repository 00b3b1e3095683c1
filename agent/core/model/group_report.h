// A report's part on groups: what a node has of each.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "core/model/action.h"

namespace efm::core {

enum class Progress {
  probing,
  found,    // It runs here, in whole or in part, though this agent did not start it.
  unclean,  // A probe could not tell, so it may run here.
  starting,
  running,
  failed,  // A start or a monitor has failed. What is left of it waits for the order to stop.
  stopping,
  stopped,
  stop_failed,
};

struct Fault {
  Verb verb = Verb::monitor;
  int code = ocf::success;
  std::string detail;
  bool out_of_restarts = false;

  bool operator==(const Fault&) const = default;
};

// One incarnation on this node.
struct Holding {
  std::string group;
  unsigned incarnation = 1;
  Version order = 0;  // The one that `progress` answers; 0 if there has been none.
  Progress progress = Progress::probing;
  std::optional<Fault> fault;
  Version noticed = 0;          // It has had the notices up to this version.
  Version edited = 0;           // It has done the edit step that this version ordered.
  bool only_suspected = false;  // The node was never given it and has seen none of it run, but a probe could not tell.

  bool operator==(const Holding&) const = default;
};

struct ServicesReport {
  std::string alias;           // node.name
  bool runs_services = false;  // The agent is root.
  Version version = 0;         // Of the record that all this was written under.
  Version probed = 0;          // It has looked for every group whose probe_version is at most this.
  std::vector<Holding> holdings;
  bool knows_edit_steps = false;  // Earlier releases can only restart a group whose resources have changed.

  bool operator==(const ServicesReport&) const = default;
};

}  // namespace efm::core
