#include "mesh/renewal.h"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/ssl.h>

#include <algorithm>

#include "host/loop/clock.h"
#include "host/loop/deadline.h"
#include "mesh/refusal.h"
#include "mesh/tcp.h"
#include "mesh/x509.h"

namespace efm::mesh {
namespace {

constexpr Duration trial_timeout{2000};
constexpr Duration renewal_timeout{8000};

// Neither is set if the peer did not answer.
struct Trial {
  bool is_accepted = false;
  std::optional<Refusal> refusal;
};

// In TLS 1.3 the client finishes its handshake before the server has judged it. The verdict is the first thing that it
// reads: an alert, or the start of the peer's hello. No hello is sent back, so the peer's connections stay as they are.
Trial await_verdict(SSL& session, const host::Deadline& deadline) {
  const int socket = SSL_get_fd(&session);
  for (bool is_ready = true; is_ready;) {
    char first_byte = 0;
    ERR_clear_error();
    const int error = SSL_get_error(&session, SSL_read(&session, &first_byte, 1));
    if (error == SSL_ERROR_NONE) {
      return {.is_accepted = true};
    }
    if (error == SSL_ERROR_SSL && ERR_GET_REASON(ERR_peek_error()) != SSL_R_UNEXPECTED_EOF_WHILE_READING) {
      return {.refusal = explain_tls_failure(ERR_get_error(), SSL_get_verify_result(&session))};
    }
    is_ready = (error == SSL_ERROR_WANT_READ && deadline.wait_readable(socket)) ||
               (error == SSL_ERROR_WANT_WRITE && deadline.wait_writable(socket));
  }
  return {};
}

Trial try_handshake(const TlsCredentials& credentials, const Contact& peer, const host::Deadline& overall) {
  if (!peer.target || overall.expired()) {
    return {};
  }
  const host::Deadline deadline = overall.within(trial_timeout);
  const host::Descriptor socket = start_connecting(peer.source, *peer.target);
  if (!socket || !deadline.wait_writable(socket.get()) || connect_error(socket.get()) != 0) {
    return {};
  }
  const Owned<SSL, SSL_free> session(SSL_new(credentials.context.get()));
  require_openssl(session && SSL_set_fd(session.get(), socket.get()) == 1, "cannot start a TLS session");
  SSL_set_connect_state(session.get());
  return await_verdict(*session, deadline);
}

bool keeps_authorities(const TlsCredentials& loaded, const TlsCredentials& candidate) {
  return candidate.anchor == loaded.anchor && std::ranges::includes(candidate.authorities, loaded.authorities);
}

std::string describe_objection(const Refusal& refusal, const NodeName& peer) {
  return refusal.by == Refusal::By::us ? fmt::format("this node would refuse {}: {}", peer, refusal.why)
                                       : fmt::format("{} would refuse this node: {}", peer, refusal.why);
}

Renewal ask_peers(const TlsCredentials& loaded, const TlsCredentials& candidate, const Contacts& peers,
                  SilentPeers silent, const host::Deadline& deadline) {
  NodeSet unanswered;
  for (const auto& [name, contact] : peers) {
    const Trial trial = try_handshake(candidate, contact, deadline);
    // A peer that does not work with the loaded ones either is not lost by the change.
    if (trial.refusal && !try_handshake(loaded, contact, deadline).refusal) {
      return {loaded, describe_objection(*trial.refusal, name)};
    }
    if (!trial.is_accepted && !trial.refusal && !keeps_authorities(loaded, candidate)) {
      unanswered.insert(name);
    }
  }
  const bool has_expired = loaded.expiry <= host::wall_now();
  if (!unanswered.empty() && silent == SilentPeers::wait && !has_expired) {
    return {loaded,
            fmt::format("they change the CA, and {} cannot be asked about that; efmctl reload goes ahead regardless",
                        to_string(unanswered))};
  }
  return {candidate, {}, unanswered};
}

}  // namespace

Renewal renew(const TlsCredentials& loaded, const TlsCredentials& wanted, const Contacts& peers, SilentPeers silent,
              const std::stop_token& stop) {
  if (are_same(loaded, wanted)) {
    return {wanted};
  }
  const host::Deadline deadline{renewal_timeout, stop};
  Renewal whole = ask_peers(loaded, wanted, peers, silent, deadline);
  if (whole.objection.empty()) {
    return whole;
  }
  const TlsCredentials trusting_both = also_trusting(wanted, loaded);
  if (!are_same(trusting_both, wanted) && !are_same(trusting_both, loaded) &&
      ask_peers(loaded, trusting_both, peers, SilentPeers::wait, deadline).objection.empty()) {
    return {trusting_both, whole.objection};
  }
  return {also_trusting(loaded, wanted), whole.objection};
}

}  // namespace efm::mesh
