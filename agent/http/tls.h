#pragma once

#include <filesystem>
#include <memory>

struct ssl_ctx_st;

namespace efm::http {

using TlsContext = std::shared_ptr<ssl_ctx_st>;

// Null if `certificate` is empty. Clients are not asked for a certificate. Throws std::runtime_error.
TlsContext load_server_tls(const std::filesystem::path& certificate, const std::filesystem::path& key);

}  // namespace efm::http
