// One mesh on each heartbeat network, behind the calls of a single one.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "core/model/effects.h"
#include "mesh/mesh.h"

namespace efm::runtime {

// Heartbeats go out on every network, so that losing one loses none of them. The record's messages take the first
// network that works.
class Networks {
 public:
  using Announce = std::function<void(const core::Event&)>;

  // Throws if it cannot listen on the first network. `further` are this node's addresses on the others.
  Networks(host::EventLoop& loop, const mesh::Options& options, const std::vector<std::string>& further,
           const mesh::Callbacks& callbacks, Announce announce);

  void set_peering(const core::Peering& peering);
  const mesh::TlsCredentials& tls() const { return tls_; }
  void set_tls(const mesh::TlsCredentials& credentials);
  void send(const NodeName& to, mesh::Channel channel, std::string payload);

  // Each peer, on the first network on which it takes connections.
  mesh::Contacts contacts() const;
  // The peers that could not be dialled on some network since `since` or longer, with what was tried and how it failed.
  std::map<NodeName, std::string> failing_since(Instant since) const;
  // Why it does not listen on some of the further networks.
  const std::vector<std::string>& listening_errors() const { return listening_errors_; }

 private:
  // One peer on one network.
  struct Route {
    std::string address;
    Instant heard_at = Instant::min();
    Instant awaited_since = Instant::min();
    bool is_lost = false;
  };

  void note_heard(const NodeName& peer, std::size_t network);

  NodeName self_;
  Duration node_timeout_;
  Announce announce_;
  mesh::TlsCredentials tls_;
  std::vector<std::string> listening_errors_;
  std::vector<std::unique_ptr<mesh::Mesh>> meshes_;  // Null where this node's address is missing.
  std::map<NodeName, std::vector<Route>> routes_;    // Of the peers that share several networks with this node.
};

}  // namespace efm::runtime
