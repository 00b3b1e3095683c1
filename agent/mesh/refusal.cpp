#include "mesh/refusal.h"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include "host/text.h"

namespace efm::mesh {
namespace {

constexpr std::size_t max_reason_size = 1000;

std::string explain_peer_certificate(long verify_result) {
  switch (verify_result) {
    case X509_V_ERR_CERT_HAS_EXPIRED:
      return "its certificate has expired; renew it, or check this host's clock";
    case X509_V_ERR_CERT_NOT_YET_VALID:
      return "its certificate is not valid yet; check this host's clock";
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT:
    case X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY:
    case X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN:
    case X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT:
    case X509_V_ERR_CERT_SIGNATURE_FAILURE:
      return "its certificate is from another CA; all nodes need certificates from the CA in tls.ca.file";
    default:
      return fmt::format("its certificate is not valid: {}", X509_verify_cert_error_string(verify_result));
  }
}

}  // namespace

std::string describe(const Refusal& refusal, const std::string& who) {
  const std::string why = host::shorten(host::one_line(refusal.why), max_reason_size);
  return refusal.by == Refusal::By::us ? fmt::format("refused {}: {}", who, why)
                                       : fmt::format("{} refused this node: {}", who, why);
}

Refusal explain_tls_failure(unsigned long error, long verify_result) {
  using enum Refusal::By;
  if (verify_result != X509_V_OK) {
    return {us, explain_peer_certificate(verify_result)};
  }
  const int reason = ERR_GET_REASON(error);
  switch (reason) {
    case SSL_R_PEER_DID_NOT_RETURN_A_CERTIFICATE:
      return {us, "it presented no certificate"};
    case SSL_R_UNSUPPORTED_PROTOCOL:
    case SSL_R_WRONG_VERSION_NUMBER:
    case SSL_R_HTTP_REQUEST:
      return {us, "it does not speak TLS 1.3, so it is not an agent"};
    case SSL_R_TLSV1_ALERT_UNKNOWN_CA:
      return {peer, "it trusts another CA; all nodes need certificates from the CA in tls.ca.file"};
    case SSL_R_SSLV3_ALERT_CERTIFICATE_EXPIRED:
      return {peer, "by its clock, this node's certificate has expired; renew it"};
    case SSL_R_SSLV3_ALERT_BAD_CERTIFICATE:
      return {peer, "it finds this node's certificate faulty or not valid yet; compare the clocks"};
    default:
      const char* text = ERR_reason_error_string(error);
      const bool is_alert = reason > SSL_AD_REASON_OFFSET && reason <= SSL_AD_REASON_OFFSET + UINT8_MAX;
      return {is_alert ? peer : us, fmt::format("TLS failed: {}", text != nullptr ? text : "no reason given")};
  }
}

std::optional<std::string> find_mismatch(const Hello& ours, const Hello& theirs) {
  if (theirs.versions.oldest > ours.versions.newest || theirs.versions.newest < ours.versions.oldest) {
    return fmt::format("{} speaks protocol versions {} to {}, and {} speaks {} to {}; upgrade the older agent",
                       theirs.node.name, theirs.versions.oldest, theirs.versions.newest, ours.node.name,
                       ours.versions.oldest, ours.versions.newest);
  }
  if (theirs.cluster != ours.cluster) {
    return fmt::format("{} is in cluster '{}', and {} in cluster '{}'; check the nodes files and the cluster names",
                       theirs.node.name, theirs.cluster, ours.node.name, ours.cluster);
  }
  if (theirs.node.name == ours.node.name) {
    return fmt::format("both ends call themselves {}; give each node an address of its own", ours.node.name);
  }
  return std::nullopt;
}

}  // namespace efm::mesh
