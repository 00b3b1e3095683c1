#include "mesh/tls.h"

#include <fmt/core.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <stdexcept>

#include "mesh/x509.h"

namespace efm::mesh {
namespace {

std::shared_ptr<SSL_CTX> make_mutual_tls_context() {
  std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_method()), SSL_CTX_free);
  require_openssl(context && SSL_CTX_set_min_proto_version(context.get(), TLS1_3_VERSION) == 1,
                  "cannot set up TLS 1.3");
  SSL_CTX_set_verify(context.get(), SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  // A resumed session would skip the check of the certificate.
  SSL_CTX_set_session_cache_mode(context.get(), SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context.get(), 0);
  return context;
}

void trust(SSL_CTX& context, const std::filesystem::path& ca_file) {
  X509_STORE* store = SSL_CTX_get_cert_store(&context);
  // Lets a cluster trust its own intermediate CA without trusting all that the company's root has signed.
  X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN);
  for (const Certificate& authority : read_certificates(ca_file)) {
    require_openssl(X509_STORE_add_cert(store, authority.get()) == 1, ca_file.string() + ": cannot be trusted");
  }
}

void present(SSL_CTX& context, const TlsFiles& files) {
  const std::vector<Certificate> chain = read_certificates(files.certificate);
  const PrivateKey key = read_private_key(files.key);
  if (X509_check_private_key(chain.front().get(), key.get()) != 1) {
    throw std::runtime_error(
        fmt::format("{}: is not the key of the first certificate in {}. Use the pair that was made together",
                    files.key.string(), files.certificate.string()));
  }
  const std::string unusable = files.certificate.string() + ": cannot be used for TLS. Issue a new certificate";
  require_openssl(SSL_CTX_use_cert_and_key(&context, chain.front().get(), key.get(), nullptr, 1) == 1, unusable);
  for (auto intermediate = chain.begin() + 1; intermediate != chain.end(); ++intermediate) {
    require_openssl(SSL_CTX_add1_chain_cert(&context, intermediate->get()) == 1, unusable);
  }
}

std::string remedy_for_chain(int error) {
  switch (error) {
    case X509_V_ERR_CERT_HAS_EXPIRED:
      return "Renew it, for example with efmctl make-certs";
    case X509_V_ERR_CERT_NOT_YET_VALID:
      return "Check the clocks of this host and of the one that issued it";
    case X509_V_ERR_INVALID_PURPOSE:
      return "Issue one whose extended key usage has both serverAuth and clientAuth";
    default:
      return "Use a certificate from that CA, followed in its file by any intermediate ones";
  }
}

// Checks our own chain as a peer will. Returns its earliest expiry.
WallTime verify_own_chain(SSL_CTX& context, const TlsFiles& files, int purpose) {
  STACK_OF(X509)* intermediates = nullptr;
  SSL_CTX_get0_chain_certs(&context, &intermediates);
  const Owned<X509_STORE_CTX, X509_STORE_CTX_free> check(X509_STORE_CTX_new());
  require_openssl(check && X509_STORE_CTX_init(check.get(), SSL_CTX_get_cert_store(&context),
                                               SSL_CTX_get0_certificate(&context), intermediates) == 1,
                  "cannot check " + files.certificate.string());
  X509_STORE_CTX_set_purpose(check.get(), purpose);
  X509_VERIFY_PARAM_set_auth_level(X509_STORE_CTX_get0_param(check.get()), SSL_CTX_get_security_level(&context));

  if (X509_verify_cert(check.get()) != 1) {
    const int error = X509_STORE_CTX_get_error(check.get());
    const bool is_own = X509_STORE_CTX_get_error_depth(check.get()) == 0;
    throw std::runtime_error(fmt::format("{}: is not valid under the CA in {}: {}{}. {}", files.certificate.string(),
                                         files.ca.string(), is_own ? "" : "at one of its issuers, ",
                                         X509_verify_cert_error_string(error), remedy_for_chain(error)));
  }
  const STACK_OF(X509)* chain = X509_STORE_CTX_get0_chain(check.get());
  WallTime expiry = WallTime::max();
  for (int i = 0; i < sk_X509_num(chain); ++i) {
    expiry = std::min(expiry, expiry_of(*sk_X509_value(chain, i)));
  }
  return expiry;
}

}  // namespace

TlsCredentials load_tls(const TlsFiles& files, const NodeName& name) {
  auto context = make_mutual_tls_context();
  trust(*context, files.ca);
  present(*context, files);
  // Every agent both dials and listens.
  verify_own_chain(*context, files, X509_PURPOSE_SSL_CLIENT);
  const WallTime expiry = verify_own_chain(*context, files, X509_PURPOSE_SSL_SERVER);
  if (!certifies(*SSL_CTX_get0_certificate(context.get()), name)) {
    throw std::runtime_error(
        fmt::format("{0}: does not have this node's address, {1}, as a subject alternative name. "
                    "Use this node's own certificate, or make one with efmctl make-certs DIR {1}",
                    files.certificate.string(), name));
  }
  return {std::move(context), expiry};
}

}  // namespace efm::mesh
