#include "mesh/tls.h"

#include <fmt/core.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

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

// Takes over a stack that OpenSSL has made for its caller.
std::vector<Certificate> adopt_certificates(STACK_OF(X509) * stack) {
  require_openssl(stack != nullptr, "cannot list certificates");
  std::vector<Certificate> certificates;
  while (X509* certificate = sk_X509_shift(stack)) {
    certificates.emplace_back(certificate);
  }
  sk_X509_free(stack);
  return certificates;
}

void trust(TlsCredentials& credentials, const std::vector<Certificate>& authorities) {
  X509_STORE* store = SSL_CTX_get_cert_store(credentials.context.get());
  // Lets a cluster trust its own intermediate CA without trusting all that the company's root has signed.
  X509_STORE_set_flags(store, X509_V_FLAG_PARTIAL_CHAIN);
  for (const Certificate& authority : authorities) {
    require_openssl(X509_STORE_add_cert(store, authority.get()) == 1, "cannot trust a CA of tls.ca.file");
    credentials.authorities.insert(fingerprint_of(*authority));
  }
}

void present(TlsCredentials& credentials, const TlsFiles& files) {
  SSL_CTX* context = credentials.context.get();
  const auto [chain, key] = read_identity(files.certificate, files.key);
  const std::string unusable = files.certificate.string() + ": cannot be used for TLS. Issue a new certificate";
  require_openssl(SSL_CTX_use_cert_and_key(context, chain.front().get(), key.get(), nullptr, 1) == 1, unusable);
  for (auto intermediate = chain.begin() + 1; intermediate != chain.end(); ++intermediate) {
    require_openssl(SSL_CTX_add1_chain_cert(context, intermediate->get()) == 1, unusable);
  }
  credentials.presented = fingerprint_of(chain);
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

// Checks our own chain as a peer will. Returns it, up to the trusted CA.
std::vector<Certificate> verify_own_chain(SSL_CTX& context, const TlsFiles& files, int purpose) {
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
  return adopt_certificates(X509_STORE_CTX_get1_chain(check.get()));
}

}  // namespace

TlsCredentials load_tls(const TlsFiles& files, const NodeName& name) {
  TlsCredentials credentials{make_mutual_tls_context()};
  trust(credentials, read_certificates(files.ca));
  present(credentials, files);
  // Every agent both dials and listens.
  verify_own_chain(*credentials.context, files, X509_PURPOSE_SSL_CLIENT);
  const std::vector<Certificate> chain = verify_own_chain(*credentials.context, files, X509_PURPOSE_SSL_SERVER);
  if (!certifies(*chain.front(), name)) {
    throw std::runtime_error(
        fmt::format("{0}: does not have this node's address, {1}, as a subject alternative name. "
                    "Use this node's own certificate, or make one with efmctl make-certs DIR {1}",
                    files.certificate.string(), name));
  }
  const Expiry end = earliest_expiry(chain);
  credentials.expiry = end.at;
  credentials.expiring = end.subject;
  credentials.anchor = fingerprint_of(*chain.back());
  return credentials;
}

TlsCredentials also_trusting(const TlsCredentials& credentials, const TlsCredentials& other) {
  TlsCredentials combined = credentials;
  combined.context = make_mutual_tls_context();
  SSL_CTX* own = credentials.context.get();
  STACK_OF(X509)* intermediates = nullptr;
  SSL_CTX_get0_chain_certs(own, &intermediates);
  require_openssl(SSL_CTX_use_cert_and_key(combined.context.get(), SSL_CTX_get0_certificate(own),
                                           SSL_CTX_get0_privatekey(own), intermediates, 1) == 1,
                  "cannot copy this node's certificate");
  for (SSL_CTX* source : {own, other.context.get()}) {
    trust(combined, adopt_certificates(X509_STORE_get1_all_certs(SSL_CTX_get_cert_store(source))));
  }
  return combined;
}

bool are_same(const TlsCredentials& one, const TlsCredentials& other) {
  return one.presented == other.presented && one.authorities == other.authorities;
}

}  // namespace efm::mesh
