#include "runtime/networks.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "host/loop/clock.h"

namespace efm::runtime {
namespace {

core::Event network_lost(const NodeName& self, const NodeName& peer, const std::string& address) {
  return {core::Level::warning,
          "network_lost",
          fmt::format("A heartbeat network between {} and {} is lost", self, peer),
          fmt::format("Nothing has come from {} for node.timeout.", address),
          "Nothing: the agents hear each other on another network.",
          "Repair it before that one fails too."};
}

core::Event network_restored(const NodeName& self, const NodeName& peer, const std::string& address) {
  return {core::Level::info,
          "network_restored",
          fmt::format("A heartbeat network between {} and {} works again", self, peer),
          fmt::format("Heartbeats come from {}.", address),
          "It is in use again.",
          "Nothing."};
}

}  // namespace

Networks::Networks(host::EventLoop& loop, const mesh::Options& options, const std::vector<std::string>& further,
                   const mesh::Callbacks& callbacks, Announce announce)
    : self_{options.name}, node_timeout_{options.node_timeout}, announce_{std::move(announce)}, tls_{options.tls} {
  const auto listen = [&](const std::string& address) {
    mesh::Options own = options;
    own.bind_host = address;
    mesh::Callbacks noting = callbacks;
    noting.on_message = [this, network = meshes_.size(), on_message = callbacks.on_message](
                            const mesh::Peer& from, mesh::Channel channel, std::string payload) {
      note_heard(from.name, network);
      on_message(from, channel, std::move(payload));
    };
    return std::make_unique<mesh::Mesh>(loop, std::move(own), std::move(noting));
  };
  meshes_.push_back(listen(options.bind_host));
  for (const std::string& address : further) {
    try {
      meshes_.push_back(listen(address));
    } catch (const std::runtime_error& error) {
      meshes_.emplace_back();
      const std::string_view text = error.what();
      // The remedy that follows the cause is for bind.address.
      listening_errors_.emplace_back(text.substr(0, text.find(". ")));
      announce_({core::Level::warning, "network_lost", fmt::format("{} cannot use its address {}", self_, address),
                 listening_errors_.back() + ".", "The agent goes on without that network.",
                 "Bring the address up or correct heartbeat.addresses, and restart the agent."});
    }
  }
}

void Networks::set_peering(const core::Peering& peering) {
  std::erase_if(routes_, [&](const auto& entry) { return !peering.networks.contains(entry.first); });
  for (const auto& [peer, further] : peering.networks) {
    std::vector<Route>& routes = routes_[peer];
    routes.resize(std::min(meshes_.size(), further.size() + 1), {.awaited_since = host::now()});
    for (std::size_t network = 0; network < routes.size(); ++network) {
      routes[network].address = network == 0 ? peer : further[network - 1];
    }
  }
  for (std::size_t network = 0; network < meshes_.size(); ++network) {
    std::map<NodeName, std::string> addresses;
    for (const auto& [peer, routes] : routes_) {
      if (network > 0 && network < routes.size()) {
        addresses[peer] = routes[network].address;
      }
    }
    core::Directory peers = peering.peers;
    std::erase_if(peers, [&](const auto& peer) { return network > 0 && !addresses.contains(peer.first); });
    if (const auto& mesh = meshes_[network]) {
      mesh->set_allowed(peering.allowed);
      mesh->set_peers(peers, addresses);
    }
  }
}

void Networks::set_tls(const mesh::TlsCredentials& credentials) {
  tls_ = credentials;
  for (const auto& mesh : meshes_) {
    if (mesh) {
      mesh->set_tls(credentials);
    }
  }
}

void Networks::send(const NodeName& to, mesh::Channel channel, std::string payload) {
  std::size_t chosen = 0;
  if (channel == mesh::Channel::gossip) {
    for (std::size_t network = 1; network < meshes_.size(); ++network) {
      if (meshes_[network]) {
        meshes_[network]->send(to, channel, payload);
      }
    }
  } else if (const auto found = routes_.find(to); found != routes_.end()) {
    const std::vector<Route>& routes = found->second;
    const Instant latest = std::ranges::max(routes, {}, &Route::heard_at).heard_at;
    while (routes[chosen].heard_at + node_timeout_ / 20 < latest) {
      ++chosen;
    }
  }
  meshes_[chosen]->send(to, channel, std::move(payload));
}

mesh::Contacts Networks::contacts() const {
  mesh::Contacts best;
  for (const auto& mesh : meshes_) {
    for (const auto& [peer, contact] : mesh ? mesh->contacts() : mesh::Contacts{}) {
      if (!best.contains(peer) || !best.at(peer).target) {
        best.insert_or_assign(peer, contact);
      }
    }
  }
  return best;
}

std::map<NodeName, std::string> Networks::failing_since(Instant since) const {
  std::map<NodeName, std::string> failing;
  for (const auto& mesh : meshes_) {
    for (const auto& [peer, contact] : mesh ? mesh->contacts() : mesh::Contacts{}) {
      if (const auto& failure = contact.failure; failure && failure->since <= since) {
        std::string& text = failing[peer];
        text += (text.empty() ? "" : "; and ") + failure->text;
      }
    }
  }
  return failing;
}

void Networks::note_heard(const NodeName& peer, std::size_t network) {
  const auto found = routes_.find(peer);
  if (found == routes_.end() || network >= found->second.size()) {
    return;
  }
  std::vector<Route>& routes = found->second;
  const Instant now = host::now();
  // The silence of a whole node says nothing about its networks.
  const bool was_silent =
      std::ranges::none_of(routes, [&](const Route& route) { return route.heard_at + node_timeout_ / 2 > now; });
  Route& heard = routes[network];
  heard.heard_at = heard.awaited_since = now;
  if (std::exchange(heard.is_lost, false)) {
    announce_(network_restored(self_, peer, heard.address));
  }
  for (Route& route : routes) {
    route.awaited_since = was_silent ? now : route.awaited_since;
    if (route.awaited_since + node_timeout_ <= now && !std::exchange(route.is_lost, true)) {
      announce_(network_lost(self_, peer, route.address));
    }
  }
}

}  // namespace efm::runtime
