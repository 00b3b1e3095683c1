// How each node can be reset: the fence sections of a services file, with every reference resolved.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "core/base/types.h"

namespace efm::core {

constexpr std::size_t max_reset_methods = 4;
constexpr std::size_t max_outlets_per_method = 8;

enum class Driver { fence_agent, ipmi_terminal, rps10, pulse, dialogue };

enum class Switching { off_and_on, off, on };

// One device's hold on one node's power.
struct Outlet {
  std::string device;
  Driver driver = Driver::fence_agent;
  std::string agent;
  NodeName owner;                                 // The node at the other end of a serial line. Empty is any node.
  std::map<std::string, std::string> parameters;  // They may hold passwords, so they are never shown.
  Switching switching = Switching::off_and_on;

  bool operator==(const Outlet&) const = default;
};

// Every outlet must be off before any goes on again.
struct ResetMethod {
  std::string name;
  std::vector<Outlet> outlets;

  bool operator==(const ResetMethod&) const = default;
};

struct ResetTarget {
  NodeName node;
  std::vector<ResetMethod> methods;  // Alternatives, tried in order.

  bool operator==(const ResetTarget&) const = default;
};

// Every cluster node of the file, lowest node id first.
using ResetPlan = std::vector<ResetTarget>;

// What came of using a device.
struct DeviceResult {
  bool ok = false;
  std::string detail;  // It holds no secret.

  bool operator==(const DeviceResult&) const = default;
};

const std::vector<ResetMethod>& methods_for(const ResetPlan& plan, const NodeName& node);
bool has_reset_methods(const ResetPlan& plan);

// The one node that can use `method`; empty if any can.
NodeName owner_of(const ResetMethod& method);

// The driver that a fence device's `agent` names.
Driver driver_named(std::string_view agent);

std::string parameter(const Outlet& outlet, const std::string& name, const std::string& fallback = {});
bool is_secret_parameter(std::string_view name);

// What makes `outlet` unusable or dangerous. It repeats no secret.
std::optional<std::string> outlet_fault(const Outlet& outlet);

ResetPlan rename_node(ResetPlan plan, const NodeName& from, const NodeName& to);

}  // namespace efm::core
