#include "core/services/resource_tree.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <string_view>

namespace efm::core {
namespace {

constexpr std::string_view mount_agent = "heartbeat/Filesystem";
constexpr std::string_view volume_agent = "heartbeat/LVM-activate";
constexpr std::string_view address_agent = "heartbeat/IPaddr2";

// The stock agents' names for a disk, a volume group, an address and a machine.
constexpr auto claiming_parameters =
    std::to_array<const char*>({"device", "vgname", "volgrpname", "ip", "ipv6addr", "config"});

std::string parameter_of(const Resource& resource, const std::string& name) {
  const auto found = resource.parameters.find(name);
  return found == resource.parameters.end() ? std::string{} : found->second;
}

std::string as_folder(const std::string& path) {
  return path.ends_with('/') ? path : path + '/';
}

bool may_lie_on(const Resource& upper, const Resource& storage) {
  if (upper.agent == mount_agent && storage.agent == mount_agent) {
    const std::string folder = as_folder(parameter_of(storage, "directory"));
    return as_folder(parameter_of(upper, "directory")).starts_with(folder) ||
           as_folder(parameter_of(upper, "device")).starts_with(folder);
  }
  return upper.agent != address_agent && upper.agent != volume_agent;
}

bool can_become(const Resource& before, const Resource& after) {
  const auto is_bearable = [&](const auto& parameter) {
    const std::string& name = parameter.first;
    const bool is_reloadable = before.reloadable.contains(name) || after.reloadable.contains(name);
    return parameter_of(before, name) == parameter_of(after, name) || (is_reloadable && !after.reload_action.empty());
  };
  return before.name == after.name && before.type == after.type && before.agent == after.agent &&
         std::ranges::all_of(before.parameters, is_bearable) && std::ranges::all_of(after.parameters, is_bearable);
}

// Returns whether it has found any.
bool drop_the_unsupported(const Group& before, const Group& after, Survivors& survivors) {
  bool has_dropped = false;
  std::vector<std::size_t> gone;
  for (std::size_t index = 0; index < survivors.size(); ++index) {
    if (const auto successor = survivors[index]) {
      const auto parent = after.resources[*successor].parent;
      if ((parent && std::ranges::count(survivors, parent) == 0) ||
          std::ranges::any_of(gone, [&](std::size_t lower) { return rests_on(before, index, lower); })) {
        survivors[index].reset();
        has_dropped = true;
      }
    }
    if (!survivors[index]) {
      gone.push_back(index);
    }
  }
  return has_dropped;
}

}  // namespace

bool is_storage(const Resource& resource) {
  return resource.agent == mount_agent || resource.agent == volume_agent;
}

bool is_nested_in(const Group& group, std::size_t upper, std::size_t lower) {
  // A parent always comes before its children.
  for (auto parent = group.resources[upper].parent; parent && *parent < upper; parent = group.resources[upper].parent) {
    upper = *parent;
    if (upper == lower) {
      return true;
    }
  }
  return false;
}

bool rests_on(const Group& group, std::size_t upper, std::size_t lower) {
  const Resource& base = group.resources[lower];
  return is_nested_in(group, upper, lower) ||
         (lower < upper && is_storage(base) && may_lie_on(group.resources[upper], base));
}

std::vector<std::string> claims_of(const Resource& resource) {
  std::vector<std::string> claims{identity(resource)};
  for (const char* const name : claiming_parameters) {
    if (const std::string value = parameter_of(resource, name); !value.empty()) {
      claims.push_back(value);
    }
  }
  if (resource.agent == mount_agent) {
    claims.push_back(as_folder(parameter_of(resource, "directory")));
  }
  if (!resource.parameters.empty()) {
    std::string whole = resource.agent;
    for (const auto& [name, value] : resource.parameters) {
      whole += fmt::format("\n{}={}", name, value);
    }
    claims.push_back(std::move(whole));
  }
  return claims;
}

Survivors find_survivors(const Group& before, const Group& after) {
  Survivors survivors(before.resources.size());
  // An agent knows one of several incarnations by another name than a single one.
  if ((before.incarnations > 1) != (after.incarnations > 1)) {
    return survivors;
  }
  std::vector<bool> is_taken(after.resources.size());
  for (std::size_t index = 0; index < survivors.size(); ++index) {
    for (std::size_t other = 0; !survivors[index] && other < is_taken.size(); ++other) {
      if (!is_taken[other] && can_become(before.resources[index], after.resources[other])) {
        survivors[index] = other;
        is_taken[other] = true;
      }
    }
  }
  while (drop_the_unsupported(before, after, survivors)) {
  }
  return survivors;
}

bool can_edit_in_place(const Group& before, const Group& after) {
  const Survivors survivors = find_survivors(before, after);
  // Notices tell of whole incarnations, so a resource that takes them stops and starts only with its incarnation.
  std::ptrdiff_t noted = 0;
  for (const auto& successor : survivors) {
    noted += successor && after.resources[*successor].wants_notices ? 1 : 0;
  }
  return std::ranges::any_of(survivors, [](const auto& successor) { return successor.has_value(); }) &&
         std::ranges::count(before.resources, true, &Resource::wants_notices) <= noted &&
         std::ranges::count(after.resources, true, &Resource::wants_notices) == noted;
}

}  // namespace efm::core
