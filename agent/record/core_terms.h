// Between the replica's values and the core's.
#pragma once

#include <set>
#include <string>

#include "core/cluster/view.h"
#include "core/model/effects.h"
#include "record/replica.h"

namespace efm::record {

// `wanted_voters` are the record's. The caller decodes Status::uncommitted.
core::Consensus to_core(const Status& status, const std::set<NodeId>& wanted_voters);

SealChange from_core(const core::SealChange& change);

// `value` is the recovery's record, encoded.
Recovery from_core(const core::RecordRecovery& recovery, std::string value);

}  // namespace efm::record
