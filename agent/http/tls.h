#pragma once

#include <filesystem>
#include <memory>
#include <string>

#include "mesh/expiry.h"

struct ssl_ctx_st;

namespace efm::http {

using TlsContext = std::shared_ptr<ssl_ctx_st>;

struct ServerTls {
  TlsContext context;  // Null for plain HTTP.
  mesh::Expiry expiry;
  std::string fingerprint;
};

// Plain HTTP if `certificate` is empty. Clients are not asked for a certificate. Throws std::runtime_error.
ServerTls load_server_tls(const std::filesystem::path& certificate, const std::filesystem::path& key);

}  // namespace efm::http
