// Operations and rebuilds as text. These functions are pure.
#pragma once

#include <string>
#include <vector>

#include "core/model/snapshot.h"

namespace efm::ctl {

// Oldest first; the last one may still be under way.
std::vector<core::Operation> operations_of(const core::Snapshot& snapshot);

// "succeeded", "cancelled" or "running".
std::string outcome_of(const core::Operation& operation);

// From its first step to its latest.
Duration duration_of(const core::Operation& operation);

// Such as 2026-03-02T09:14:07.412Z.
std::string utc_text(WallTime time);

std::string history_text(const core::Snapshot& snapshot);

// One line, with the time of day and the time since the operation began.
std::string step_text(const core::Operation& operation, const core::Step& step);

// One line, with a bar if the size is known.
std::string progress_text(const core::Rebuild& rebuild);

}  // namespace efm::ctl
