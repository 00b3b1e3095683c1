// A small certificate authority for one cluster. Both functions block, and throw std::runtime_error.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

#include "core/types.h"

namespace efm::mesh {

// Writes ca.crt and ca.key unless `dir` has them, then ADDRESS.crt and ADDRESS.key for each IP address or host name,
// replacing older ones. Writes nothing if one of `addresses` is neither. Returns the files written.
std::vector<std::filesystem::path> make_certificates(const std::filesystem::path& dir,
                                                     const std::vector<std::string>& addresses);

// The earliest expiry among the certificates of a PEM file.
WallTime certificate_expiry(const std::filesystem::path& file);

}  // namespace efm::mesh
