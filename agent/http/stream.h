// An accepted non-blocking socket, with or without TLS.
#pragma once

#include <span>
#include <string_view>

#include "host/files/descriptor.h"
#include "http/tls.h"

struct ssl_st;

namespace efm::http {

// What to wait for before the next call.
enum class Next { readable, writable, closed };

struct Transfer {
  std::size_t bytes = 0;
  Next next = Next::closed;
};

class Stream {
 public:
  Stream(host::Descriptor socket, const TlsContext& tls);

  int descriptor() const { return socket_.get(); }
  Transfer read(std::span<char> buffer);
  Transfer write(std::string_view bytes);

  // Tells the client that nothing follows. Only discard() is of use afterwards.
  void finish();
  Next discard();

 private:
  Transfer tls_outcome(int result, Next usual) const;

  host::Descriptor socket_;
  std::unique_ptr<ssl_st, void (*)(ssl_st*)> tls_;
};

}  // namespace efm::http
