// One TLS connection: its handshake, then messages both ways.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "host/files/descriptor.h"
#include "host/loop/event_loop.h"
#include "mesh/fragments.h"
#include "mesh/refusal.h"
#include "mesh/tls.h"
#include "mesh/wire.h"

namespace efm::mesh {

// For TLS, the hellos and the verdicts together: three round trips.
inline constexpr Duration handshake_timeout{3000};

class Connection {
 public:
  // Never called from inside a call to the connection, nor after it is destroyed. All but judge() may destroy it.
  class Owner {
   public:
    // Why the peer is refused, if it is. Its certificate has proved the name in `hello`.
    virtual std::optional<std::string> judge(const Hello& hello) = 0;
    // Each end has accepted the other.
    virtual void on_open(Connection& connection) = 0;
    virtual void on_message(Connection& connection, Message message) = 0;
    virtual void on_closed(Connection& connection, const std::optional<Refusal>& refusal) = 0;

   protected:
    ~Owner() = default;
  };

  struct Setup {
    host::Descriptor socket;
    std::optional<NodeName> dialled;  // Empty if the peer dialled.
    TlsCredentials tls;
    Hello hello;
  };

  Connection(host::EventLoop& loop, Owner& owner, Setup setup);
  Connection(const Connection&) = delete;
  Connection& operator=(const Connection&) = delete;
  ~Connection();

  // Only once it is open.
  void send(Message message);

  // Its handshake has succeeded, whatever happened since.
  bool has_opened() const;
  // What was sent is not getting through.
  bool is_stalled() const;

  const std::optional<NodeName>& dialled() const;
  const std::string& source() const;
  // Once the peer's certificate has proved the name in it.
  const std::optional<Hello>& peer() const;
  // The peer's name if known, else its address.
  const std::string& who() const;

 private:
  class Session;
  std::shared_ptr<Session> session_;
};

}  // namespace efm::mesh
