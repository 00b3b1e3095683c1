#include "http/stream.h"

#include <openssl/err.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <cerrno>

#include "mesh/x509.h"

namespace efm::http {
namespace {

constexpr std::size_t discard_bytes = 65536;

Transfer socket_outcome(ssize_t result, Next usual) {
  if (result > 0) {
    return {static_cast<std::size_t>(result), usual};
  }
  return {0, result < 0 && errno == EAGAIN ? usual : Next::closed};
}

}  // namespace

Stream::Stream(host::Descriptor socket, const TlsContext& tls) : socket_{std::move(socket)}, tls_{nullptr, SSL_free} {
  if (tls) {
    tls_.reset(SSL_new(tls.get()));
    mesh::require_openssl(tls_ && SSL_set_fd(tls_.get(), descriptor()) == 1, "cannot begin TLS");
    SSL_set_accept_state(tls_.get());
  }
}

Transfer Stream::read(std::span<char> buffer) {
  if (!tls_) {
    return socket_outcome(::recv(descriptor(), buffer.data(), buffer.size(), 0), Next::readable);
  }
  ERR_clear_error();
  return tls_outcome(SSL_read(tls_.get(), buffer.data(), static_cast<int>(buffer.size())), Next::readable);
}

Transfer Stream::write(std::string_view bytes) {
  if (!tls_) {
    return socket_outcome(::send(descriptor(), bytes.data(), bytes.size(), MSG_NOSIGNAL), Next::writable);
  }
  ERR_clear_error();
  return tls_outcome(SSL_write(tls_.get(), bytes.data(), static_cast<int>(bytes.size())), Next::writable);
}

void Stream::finish() {
  if (tls_) {
    SSL_shutdown(tls_.get());
  }
  ::shutdown(descriptor(), SHUT_WR);
}

Next Stream::discard() {
  return socket_outcome(::recv(descriptor(), nullptr, discard_bytes, MSG_TRUNC), Next::readable).next;
}

Transfer Stream::tls_outcome(int result, Next usual) const {
  switch (SSL_get_error(tls_.get(), result)) {
    case SSL_ERROR_NONE:
      return {static_cast<std::size_t>(result), usual};
    case SSL_ERROR_WANT_READ:
      return {0, Next::readable};
    case SSL_ERROR_WANT_WRITE:
      return {0, Next::writable};
    default:
      return {0, Next::closed};
  }
}

}  // namespace efm::http
