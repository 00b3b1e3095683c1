#include "http/tls.h"

#include <fmt/core.h>
#include <openssl/ssl.h>

#include "mesh/x509.h"

namespace efm::http {

TlsContext load_server_tls(const std::filesystem::path& certificate, const std::filesystem::path& key) {
  if (certificate.empty()) {
    return nullptr;
  }
  TlsContext context{SSL_CTX_new(TLS_server_method()), SSL_CTX_free};
  mesh::require_openssl(context != nullptr, "cannot set up HTTPS");
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_options(context.get(), SSL_OP_NO_RENEGOTIATION);
  SSL_CTX_set_session_cache_mode(context.get(), SSL_SESS_CACHE_OFF);
  SSL_CTX_set_mode(context.get(), SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
  mesh::require_openssl(SSL_CTX_use_certificate_chain_file(context.get(), certificate.c_str()) == 1,
                        fmt::format("cannot use http.cert.file, {}", certificate.string()));
  mesh::require_openssl(SSL_CTX_use_PrivateKey(context.get(), mesh::read_private_key(key).get()) == 1 &&
                            SSL_CTX_check_private_key(context.get()) == 1,
                        fmt::format("http.key.file, {}, is not the key of http.cert.file", key.string()));
  return context;
}

}  // namespace efm::http
