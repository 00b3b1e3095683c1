#include "http/tls.h"

#include <fmt/core.h>
#include <openssl/ssl.h>

#include "mesh/x509.h"

namespace efm::http {

ServerTls load_server_tls(const std::filesystem::path& certificate, const std::filesystem::path& key) {
  if (certificate.empty()) {
    return {};
  }
  TlsContext context{SSL_CTX_new(TLS_server_method()), SSL_CTX_free};
  mesh::require_openssl(context != nullptr, "cannot set up HTTPS");
  SSL_CTX_set_min_proto_version(context.get(), TLS1_2_VERSION);
  SSL_CTX_set_options(context.get(), SSL_OP_NO_RENEGOTIATION);
  SSL_CTX_set_session_cache_mode(context.get(), SSL_SESS_CACHE_OFF);
  SSL_CTX_set_mode(context.get(), SSL_MODE_ENABLE_PARTIAL_WRITE | SSL_MODE_ACCEPT_MOVING_WRITE_BUFFER);
  const mesh::Identity identity = mesh::read_identity(certificate, key);
  const std::vector<mesh::Certificate>& chain = identity.chain;
  const std::string unusable = fmt::format("{}: cannot be used for HTTPS", certificate.string());
  mesh::require_openssl(
      SSL_CTX_use_cert_and_key(context.get(), chain.front().get(), identity.key.get(), nullptr, 1) == 1, unusable);
  for (auto intermediate = chain.begin() + 1; intermediate != chain.end(); ++intermediate) {
    mesh::require_openssl(SSL_CTX_add1_chain_cert(context.get(), intermediate->get()) == 1, unusable);
  }
  return {context, mesh::earliest_expiry(chain), mesh::fingerprint_of(chain)};
}

}  // namespace efm::http
