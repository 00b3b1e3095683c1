#include "config/services/founding_file.h"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>

#include "config/services/services_file.h"

namespace efm::config {
namespace {

void check_founding_plan(const core::ResetPlan& plan, const Settings& settings, Diagnostics& diagnostics) {
  const Place place{settings.reset.founding_file};
  if (!core::has_reset_methods(plan)) {
    diagnostics.error(place, "no clusternode has a reset device. Give them one, or remove tie.founding.file.");
  }
  // The node.name of a node that has never been heard is not known.
  for (const core::ResetTarget& target : plan) {
    if (target.node != settings.node.name && std::ranges::count(settings.peers, target.node, &Endpoint::host) == 0) {
      diagnostics.error(place, fmt::format("the clusternode {} is not in {}. Name each node by its address there.",
                                           target.node, settings.files.nodes.string()));
    }
  }
}

}  // namespace

core::ResetPlan load_founding_plan(const Settings& settings) {
  if (settings.reset.founding_file.empty()) {
    return {};
  }
  Diagnostics diagnostics;
  const auto services = load_services(settings.reset.founding_file, diagnostics);
  if (services) {
    check_founding_plan(services->reset_plan, settings, diagnostics);
  }
  if (!services || !diagnostics.errors.empty()) {
    throw std::runtime_error{fmt::format("tie.founding.file cannot be used:\n{}", to_string(diagnostics.errors))};
  }
  return services->reset_plan;
}

}  // namespace efm::config
