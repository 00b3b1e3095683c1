// A user's own CA, run with the openssl program.
#pragma once

#include <filesystem>
#include <stdexcept>
#include <string>
#include <vector>

#include "host/files/files.h"
#include "host/process/process.h"
#include "mesh/tls.h"

namespace efm::mesh {

class OwnAuthority {
 public:
  explicit OwnAuthority(std::filesystem::path dir) : dir_(std::move(dir)) {
    host::make_directories(dir_);
    openssl({"req", "-x509", "-newkey", "ed25519", "-nodes", "-subj", "/CN=root", "-keyout", "root.key", "-out",
             "root.crt"});
    sign("intermediate", "root", "basicConstraints=critical,CA:TRUE", 10);
  }

  // Signed by the intermediate CA, whose certificate follows in the same file.
  TlsFiles issue(const std::string& stem, const std::string& extensions, int days = 20) const {
    sign(stem, "intermediate", extensions, days);
    host::write_file_durably(dir_ / (stem + ".chain"),
                             host::read_file(dir_ / (stem + ".crt")) + host::read_file(dir_ / "intermediate.crt"));
    return {dir_ / "root.crt", dir_ / (stem + ".chain"), dir_ / (stem + ".key")};
  }

  void openssl(std::vector<std::string> arguments) const {
    arguments.insert(arguments.begin(), "openssl");
    const auto result =
        host::run({.arguments = arguments, .working_directory = dir_}, host::Deadline(std::chrono::minutes(1)));
    if (!result.succeeded()) {
      throw std::runtime_error(result.describe());
    }
  }

  const std::filesystem::path& dir() const { return dir_; }

 private:
  void sign(const std::string& stem, const std::string& issuer, const std::string& extensions, int days) const {
    host::write_file_durably(dir_ / "extensions", extensions);
    openssl({"req", "-newkey", "ed25519", "-nodes", "-subj", "/CN=" + stem, "-keyout", stem + ".key", "-out", "csr"});
    openssl({"x509", "-req", "-in", "csr", "-CA", issuer + ".crt", "-CAkey", issuer + ".key", "-extfile", "extensions",
             "-days", std::to_string(days), "-out", stem + ".crt"});
  }

  std::filesystem::path dir_;
};

}  // namespace efm::mesh
