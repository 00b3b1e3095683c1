// Operations, jobs and rebuilds as text. These functions are pure.
#pragma once

#include <string>
#include <vector>

#include "core/model/snapshot.h"

namespace efm::ctl {

// Oldest first; the last one may still be under way.
std::vector<core::Operation> operations_of(const core::Snapshot& snapshot);

// "succeeded", "cancelled" or "running".
std::string outcome_of(core::Ending ending);

// From the first step to the latest.
Duration duration_of(const std::vector<core::Step>& steps);

// Such as 2026-03-02T09:14:07.412Z.
std::string utc_text(WallTime time);

std::string history_text(const core::Snapshot& snapshot);

// One line, with the time of day and the time since the first of `steps`.
std::string step_text(const std::vector<core::Step>& steps, const core::Step& step);

// One line, with a bar if the size is known.
std::string progress_text(const core::Rebuild& rebuild);

}  // namespace efm::ctl
