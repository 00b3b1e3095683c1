// The server's configuration as it is on disk, which is what its next start or reload would get.
#pragma once

#include <filesystem>

#include "postgres/files/data_directory.h"

namespace efm::readiness {

// Changes whenever a setting does, or a file that holds one, or `hba_file`.
std::uint32_t fingerprint(const postgres::DataDirectory& directory, const std::filesystem::path& hba_file);

}  // namespace efm::readiness
