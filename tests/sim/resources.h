// The resources of the groups as they truly are, and the promise that none runs twice.
#pragma once

#include <functional>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "core/model/action.h"
#include "sim/world.h"

namespace efm::sim {

class Resources {
 public:
  // An action with this code runs into its timeout.
  static constexpr int hangs = -1;

  explicit Resources(World& world) : world_(world) {}

  // Returns how long the action takes. Throws a Violation if it starts what runs on another node.
  Duration begin(const NodeName& node, const core::ResourceAction& action);
  core::ActionResult end(const NodeName& node, const core::ResourceAction& action);

  void on_power_off(const NodeName& node);
  // A lease stops nothing on a node whose agent is dead or frozen, nor in the moments after it is back.
  void on_unattended(const NodeName& node) { unattended_until_[node] = Time::max(); }
  void on_attended(const NodeName& node);
  bool was_unattended(const NodeName& node) { return unattended_until_[node] > Time{}; }

  // The nodes on which a resource runs, separated by spaces. An incarnation is named like "worker#2".
  std::string where(const std::string& instance) const;

  // A resource of the type `Client` starts, and is healthy, only while its node's database takes writes.
  std::function<bool(const NodeName&)> takes_writes;
  int stops_without_database = 0;  // Of such resources.

  std::map<NodeName, std::set<std::string>> running;
  std::map<std::string, int> forced_codes;  // By call, such as "a start ip".
  int failure_percent = 0;                  // Of starts and monitors.
  int slow_percent = 0;                     // Such an action takes nearly all the time that it may.
  std::set<std::string> probes;             // The calls that were probes.
  std::vector<std::string> calls;           // As they begin, but for probes and monitors.

 private:
  World& world_;
  std::map<NodeName, Time> unattended_until_;
  std::map<std::pair<NodeName, std::string>, core::Takeover> takeovers_;  // Of the group that started each.
};

}  // namespace efm::sim
