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

// In PEM form.
struct NodeCertificate {
  std::string certificate;
  std::string key;
};

// Signs with the CA in `dir`, which must be one of those in `trusted`, and writes nothing.
NodeCertificate issue_certificate(const std::filesystem::path& dir, const std::string& address,
                                  const std::filesystem::path& trusted);

}  // namespace efm::mesh
