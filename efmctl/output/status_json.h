// What efmctl prints for programs: one line of JSON each, with EFM's keys. These functions are pure.
#pragma once

#include <string>

#include "core/model/snapshot.h"

namespace efm::ctl {

std::string cluster_json(const core::Snapshot& snapshot);
std::string node_json(const core::Snapshot& snapshot);
std::string replication_json(const core::Snapshot& snapshot);
std::string operations_json(const core::Snapshot& snapshot);
std::string job_json(const core::Job& job);
// For a command with -json that began no job.
std::string reply_json(const core::Reply& reply);

}  // namespace efm::ctl
