// A small certificate authority for one cluster. It blocks, and throws std::runtime_error.
#pragma once

#include <filesystem>
#include <string>
#include <vector>

namespace efm::mesh {

// Writes ca.crt and ca.key unless `dir` has them, then ADDRESS.crt and ADDRESS.key for each IP address or host name,
// replacing older ones. Writes nothing if one of `addresses` is neither. Returns the files written.
std::vector<std::filesystem::path> make_certificates(const std::filesystem::path& dir,
                                                     const std::vector<std::string>& addresses);

}  // namespace efm::mesh
