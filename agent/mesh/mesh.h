// Carries opaque messages between agents over mutual TLS. docs/wire-protocol.md describes the protocol.
#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>

#include "core/base/types.h"
#include "host/loop/event_loop.h"
#include "host/net/resolver.h"
#include "mesh/contact.h"
#include "mesh/message.h"
#include "mesh/peer_addresses.h"
#include "mesh/tls.h"

namespace efm::mesh {

struct Options {
  std::string cluster;
  NodeName name;
  NodeId id{};
  std::string bind_host;
  std::uint16_t bind_port = 0;        // 0 takes a free port.
  std::uint16_t advertised_port = 0;  // 0 advertises the bound port.
  TlsCredentials tls;                 // From load_tls().
  Duration node_timeout{5000};
  // Looks up a peer's host name, on a thread of its own.
  Resolver resolve = [](const std::string& name) { return host::resolve(name); };
};

// All must be set. They may call the mesh, but not destroy it, and never run inside a call to it.
struct Callbacks {
  std::function<void(const Peer& from, Channel channel, std::string payload)> on_message;
  // There is a new connection to `name`. Messages sent before may have been lost.
  std::function<void(const NodeName& name)> on_connected;
  // This node refused `who`, or `who` refused this node. `reason` is a whole line for the log, which names `who` too.
  // The same refusal is reported once a minute at most.
  std::function<void(const std::string& who, const std::string& reason)> on_refused;
};

// Every call and callback is on the loop's thread.
class Mesh {
 public:
  // Starts listening, or throws std::runtime_error. Blocks while it looks up a `bind_host` that is a host name,
  // so make it before the loop runs.
  Mesh(host::EventLoop& loop, Options options, Callbacks callbacks);
  ~Mesh();

  // Whom to keep dialling. This node's own name is skipped. Open connections to others stay.
  // A peer that is in `addresses` is dialled there, and must still prove its name.
  void set_peers(const std::map<NodeName, std::uint16_t>& peers, const std::map<NodeName, std::string>& addresses = {});

  // Who may be connected, in either direction; nullopt, as at first, admits any certificate of the CA.
  // Drops the connections of everyone else.
  void set_allowed(std::optional<NodeSet> allowed);

  // For connections made from now on. Open ones stay.
  void set_tls(TlsCredentials credentials);

  // Never blocks. Reaches any connected peer, also one that dialled us and is not in set_peers(). The message is lost
  // if there is no connection, if it exceeds max_message_size, or if newer ones push it out of a full queue.
  void send(const NodeName& to, Channel channel, std::string payload);

  // Of each peer that it dials.
  Contacts contacts() const;

  // The port it listens on.
  std::uint16_t port() const;

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace efm::mesh
