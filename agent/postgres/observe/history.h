// The parts of an observation that say which history a server holds, and whether it is about to begin another.
#pragma once

#include <string>

#include "postgres/context.h"

namespace efm::postgres {

// From the files, for a server that cannot say how much WAL it holds. Empty while they are being read.
std::optional<core::WalPosition> measure_wal(const Context& context, const ControlFile& control);

// Empty for the first timeline, or if the history file is missing.
core::WalPosition find_branch_point(const Context& context, std::uint32_t timeline);

// Whether a request to promote lies in the data directory, or at `trigger_file`.
bool has_promotion_request(const Context& context, const std::string& trigger_file);

// Whether the server has taken such a request up, and removed it. It needs EXECUTE on pg_wal_replay_resume.
bool has_begun_promotion(const Context& context, const Postmaster& postmaster, const host::Deadline& deadline);

}  // namespace efm::postgres
