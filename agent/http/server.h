// A read-only HTTP/1 server. Each connection carries one request.
#pragma once

#include <list>
#include <memory>

#include "host/net/acceptor.h"
#include "http/message.h"
#include "http/tls.h"

namespace efm::http {

// Beyond this the oldest is closed, so idle connections can neither lock a health check out nor use up descriptors.
inline constexpr std::size_t max_connections = 128;
inline constexpr std::size_t max_header_bytes = 8192;
// From accepting a connection to closing it.
inline constexpr Duration max_exchange_time{10'000};

class Server {
 public:
  // Without `tls` it speaks plain HTTP.
  Server(host::EventLoop& loop, host::Descriptor listening, TlsContext tls, Handler handler);
  ~Server();

  void set_tls(TlsContext tls) { tls_ = std::move(tls); }

 private:
  class Exchange;

  void admit(host::Descriptor socket);

  host::EventLoop& loop_;
  TlsContext tls_;
  Handler handler_;
  std::list<Exchange> exchanges_;  // Oldest first.
  host::Acceptor acceptor_;
};

}  // namespace efm::http
