// The groups as one agent sees them. It holds no resource's parameters, which may be secret.
#pragma once

#include <string>
#include <vector>

#include "core/base/types.h"
#include "core/base/version.h"

namespace efm::core {

struct View;

struct IncarnationStatus {
  unsigned number = 1;
  std::string state;  // started, starting, stopping, recovering, stopped, disabled or failed
  NodeName node;
  Version epoch = 0;
  std::string reason;
  bool is_amiss = false;  // Though it is started or disabled, it is not known to be as the DBA wants it.

  bool is_as_wanted() const { return (state == "started" || state == "disabled") && !is_amiss; }
};

struct GroupStatus {
  std::string name;
  bool frozen = false;
  std::vector<IncarnationStatus> incarnations;
  std::vector<NodeName> runtime_domain;
  std::string last_fault;
};

struct ServicesStatus {
  std::vector<GroupStatus> groups;
  NodeSet drained;
};

ServicesStatus describe_services(const View& view);

}  // namespace efm::core
