// A snapshot as JSON. Where Patroni has a key for the same thing, the key is Patroni's. These functions are pure.
#pragma once

#include <string>

#include "core/model/snapshot.h"

namespace efm::http {

std::string node_document(const core::Snapshot& snapshot);
std::string cluster_document(const std::string& cluster, const core::Snapshot& snapshot);
// Oldest first; the last operation may still be under way.
std::string history_document(const core::Snapshot& snapshot);

}  // namespace efm::http
