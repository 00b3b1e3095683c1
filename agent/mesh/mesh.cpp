#include "mesh/mesh.h"

#include <fmt/core.h>

#include <utility>

#include "host/log/log.h"
#include "host/loop/clock.h"
#include "host/net/acceptor.h"
#include "host/random.h"
#include "mesh/connection.h"
#include "mesh/dialer.h"
#include "mesh/link.h"
#include "mesh/lobby.h"
#include "mesh/refusal_limiter.h"
#include "mesh/tcp.h"

namespace efm::mesh {

class Mesh::Impl final : private Connection::Owner {
 public:
  Impl(host::EventLoop& loop, Options options, Callbacks callbacks, ListeningSocket listening)
      : loop_(loop),
        options_(std::move(options)),
        callbacks_(std::move(callbacks)),
        address_(listening.address),
        port_(listening.port),
        hello_{.cluster = options_.cluster,
               .node = {options_.name, options_.id, options_.advertised_port != 0 ? options_.advertised_port : port_},
               .run = host::random_u64()},
        acceptor_(loop, std::move(listening.socket), [this](host::Descriptor socket) { accept(std::move(socket)); }) {}

  void set_peers(const std::map<NodeName, std::uint16_t>& peers, const std::map<NodeName, std::string>& addresses) {
    if (std::exchange(addresses_, addresses) != addresses) {
      dialers_.clear();
    }
    std::erase_if(dialers_, [&](const auto& entry) {
      const auto peer = peers.find(entry.first);
      return peer == peers.end() || peer->second != entry.second.port();
    });
    for (const auto& [name, port] : peers) {
      if (name != options_.name && !dialers_.contains(name)) {
        start_dialling(name, port);
      }
    }
  }

  void set_allowed(std::optional<NodeSet> allowed) {
    allowed_ = std::move(allowed);
    for (auto& [name, link] : links_) {
      if (!is_allowed(name)) {
        link.disconnect();
      }
    }
  }

  void set_tls(TlsCredentials credentials) { options_.tls = std::move(credentials); }

  void send(const NodeName& to, Channel channel, std::string payload) {
    if (payload.size() > max_message_size) {
      log::error("dropped a message of {} bytes for {}: the limit is {}", payload.size(), to, max_message_size);
    } else if (const auto link = links_.find(to); link != links_.end()) {
      link->second.send({channel, ++last_sequence_, std::move(payload)});
    }
  }

  Contacts contacts() const {
    Contacts contacts;
    for (const auto& [name, dialer] : dialers_) {
      if (is_allowed(name)) {
        contacts.emplace(name, dialer.contact());
      }
    }
    return contacts;
  }

  std::uint16_t port() const { return port_; }

 private:
  void start_dialling(const NodeName& name, std::uint16_t port) {
    Dialer::Callbacks callbacks{.is_wanted = [this, name] { return is_allowed(name) && links_[name].needs_dialling(); },
                                .is_served = [this, name] { return links_[name].is_served(); },
                                .on_connected =
                                    [this, name](host::Descriptor socket) {
                                      links_[name].start_handshake(make_connection(std::move(socket), name));
                                    }};
    const std::string& address = addresses_.contains(name) ? addresses_.at(name) : name;
    dialers_.try_emplace(name, loop_, address_, PeerAddresses(address, options_.resolve), port, std::move(callbacks));
  }

  void accept(host::Descriptor socket) {
    const std::string source = remote_address(socket.get());
    if (!lobby_.count_arrival(source, host::now())) {
      report(stranger_refusals_, source,
             {Refusal::By::us, fmt::format("it makes over {} connections a second", Lobby::max_arrivals_per_second)});
    } else if (const auto evicted = lobby_.admit(make_connection(std::move(socket), std::nullopt))) {
      report(*evicted, {Refusal::By::us, fmt::format("over {} handshakes are under way", Lobby::max_handshakes)});
    }
  }

  std::unique_ptr<Connection> make_connection(host::Descriptor socket, std::optional<NodeName> dialled) {
    tune_connection(socket.get(), options_.node_timeout);
    Connection::Owner& owner = *this;
    return std::make_unique<Connection>(loop_, owner,
                                        Connection::Setup{std::move(socket), std::move(dialled), options_.tls, hello_});
  }

  std::optional<std::string> judge(const Hello& hello) override {
    if (auto mismatch = find_mismatch(hello_, hello)) {
      return mismatch;
    }
    const NodeName& name = hello.node.name;
    if (!is_allowed(name)) {
      return fmt::format("{0} is not on the allowed list; run efmctl allow-node {1} {0} on a member of the cluster",
                         name, options_.cluster);
    }
    const auto link = links_.find(name);
    if (link != links_.end() && link->second.is_held_against(hello.node.id, host::now() - options_.node_timeout)) {
      return fmt::format(
          "another agent, with a different state folder, was heard as {} within node.timeout; if both run, stop one",
          name);
    }
    return std::nullopt;
  }

  void on_open(Connection& connection) override {
    // The allowed list or the name's holder may have changed while the verdicts crossed.
    if (const auto why = judge(*connection.peer())) {
      on_closed(connection, Refusal{Refusal::By::us, *why});
      return;
    }
    const NodeName name = connection.peer()->node.name;
    const Instant now = host::now();
    links_[name].open(release(connection), now);
    std::erase_if(links_, [&](const auto& entry) { return entry.second.is_forgettable(now - options_.node_timeout); });
    if (const auto dialer = dialers_.find(name); dialer != dialers_.end()) {
      dialer->second.hurry();
    }
    callbacks_.on_connected(name);
  }

  void on_message(Connection& connection, Message message) override {
    const Peer from = connection.peer()->node;  // The callback may drop the connection.
    if (links_[from.name].receive(message, host::now())) {
      callbacks_.on_message(from, message.channel, std::move(message.payload));
    }
  }

  void on_closed(Connection& connection, const std::optional<Refusal>& refusal) override {
    const auto closed = release(connection);
    if (const auto dialer = dialers_.find(closed->who()); closed->dialled() && dialer != dialers_.end()) {
      if (refusal) {
        dialer->second.note_failed_handshake(describe(*refusal, closed->who()));
        dialer->second.hold_off();
      } else if (!closed->has_opened()) {
        dialer->second.note_failed_handshake("the connection is accepted, but no agent answers on it");
      }
    }
    if (refusal) {
      report(*closed, *refusal);
    }
  }

  std::unique_ptr<Connection> release(const Connection& connection) {
    if (auto waiting = lobby_.release(connection)) {
      return waiting;
    }
    return links_.at(connection.who()).release(connection);
  }

  void report(const Connection& connection, const Refusal& refusal) {
    report(connection.peer() || connection.dialled() ? peer_refusals_ : stranger_refusals_, connection.who(), refusal);
  }

  void report(RefusalLimiter& limiter, const std::string& who, const Refusal& refusal) const {
    const std::string reason = describe(refusal, who);
    if (limiter.should_report(reason, host::now())) {
      callbacks_.on_refused(who, reason);
    }
  }

  bool is_allowed(const NodeName& name) const { return !allowed_ || allowed_->contains(name); }

  host::EventLoop& loop_;
  Options options_;
  Callbacks callbacks_;
  host::IpAddress address_;
  std::uint16_t port_;
  Hello hello_;
  std::optional<NodeSet> allowed_;
  std::uint64_t last_sequence_ = 0;
  // Apart, so that a flood from strangers cannot hide what is wrong with a peer.
  RefusalLimiter peer_refusals_;
  RefusalLimiter stranger_refusals_;
  std::map<NodeName, std::string> addresses_;
  std::map<NodeName, Link> links_;
  std::map<NodeName, Dialer> dialers_;
  Lobby lobby_;
  host::Acceptor acceptor_;
};

Mesh::Mesh(host::EventLoop& loop, Options options, Callbacks callbacks) {
  ListeningSocket listening = listen_on(options.bind_host, options.bind_port);
  impl_ = std::make_unique<Impl>(loop, std::move(options), std::move(callbacks), std::move(listening));
}

Mesh::~Mesh() = default;

void Mesh::set_peers(const std::map<NodeName, std::uint16_t>& peers, const std::map<NodeName, std::string>& addresses) {
  impl_->set_peers(peers, addresses);
}

void Mesh::set_allowed(std::optional<NodeSet> allowed) {
  impl_->set_allowed(std::move(allowed));
}

void Mesh::set_tls(TlsCredentials credentials) {
  impl_->set_tls(std::move(credentials));
}

void Mesh::send(const NodeName& to, Channel channel, std::string payload) {
  impl_->send(to, channel, std::move(payload));
}

Contacts Mesh::contacts() const {
  return impl_->contacts();
}

std::uint16_t Mesh::port() const {
  return impl_->port();
}

}  // namespace efm::mesh
