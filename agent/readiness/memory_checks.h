// Whether the host could give the server its shared memory at the next start.
#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "readiness/server_settings.h"
#include "readiness/subject.h"

namespace efm::readiness {

// A value of shared_buffers, such as "16384" or "4 GB".
std::optional<std::uint64_t> buffer_bytes(std::string_view setting);

std::uint64_t memory_and_swap_bytes();

void check_memory(const Subject& subject, const ServerSettings& server, Concerns& concerns);

}  // namespace efm::readiness
