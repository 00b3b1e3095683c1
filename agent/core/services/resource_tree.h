// How the resources of a group rest on each other, and what that means when the group is edited.
#pragma once

#include <cstddef>
#include <optional>
#include <string>
#include <vector>

#include "core/model/services.h"

namespace efm::core {

// A file system or a volume.
bool is_storage(const Resource& resource);

// `upper` and `lower` are indices into the group's resources.
bool is_nested_in(const Group& group, std::size_t upper, std::size_t lower);

// It is nested in it, or it starts after storage that may hold its files.
bool rests_on(const Group& group, std::size_t upper, std::size_t lower);

// What it occupies, under whatever name: two resources that have one of these in common must not run at once.
std::vector<std::string> claims_of(const Resource& resource);

// For each resource of `before`, its index in `after` if it can run on through the edit. It may need a reload.
using Survivors = std::vector<std::optional<std::size_t>>;
Survivors find_survivors(const Group& before, const Group& after);

// Whether incarnations can take the edit while they run. Otherwise they stop, and start afresh.
bool can_edit_in_place(const Group& before, const Group& after);

}  // namespace efm::core
