// What must be true of every record, and of every change to it. Agent checks these in release builds too, since a
// record that breaks one can only come from a bug. Each function names the first breach; empty if there is none.
#pragma once

#include "core/model/record.h"

namespace efm::core {

// Before a record is acted on. Every earlier release must have kept these.
std::string violation_in(const Record& record);

// Before the coordinator proposes `next`.
std::string violation_in_change(const Record& record, const Record& next);

}  // namespace efm::core
