// The core's edge towards the other agents: the mesh, and Raft on top of it.
#pragma once

#include <functional>
#include <optional>

#include "config/settings.h"
#include "core/model/effects.h"
#include "host/loop/event_loop.h"
#include "mesh/mesh.h"
#include "record/service.h"
#include "runtime/inbox.h"
#include "runtime/networks.h"

namespace efm::runtime {

// All calls are on the loop's thread.
class ClusterEdge {
 public:
  using RecordListener = std::function<void(const core::Record&)>;
  using WalListener = std::function<void(const NodeName& from, const std::string& message)>;

  struct ClientsListener {
    std::function<void(const NodeName& from, std::string list)> on_list;
    std::function<void(const NodeName& peer)> on_connected;
  };

  // Loads the certificates and the record, and listens. Throws if any of that fails.
  ClusterEdge(host::EventLoop& loop, const config::Settings& settings, NodeId id, Inbox inbox, RecordListener listener);

  const std::optional<core::Record>& stored_record() const { return stored_record_; }

  void carry_out(const core::Effects& effects);
  Networks& networks() { return mesh_; }
  void send_wal(const NodeName& to, std::string message) { mesh_.send(to, mesh::Channel::wal, std::move(message)); }
  void listen_for_wal(WalListener listener) { wal_listener_ = std::move(listener); }
  void listen_for_clients(ClientsListener listener) { clients_listener_ = std::move(listener); }

 private:
  mesh::Callbacks mesh_callbacks();
  record::Callbacks raft_callbacks();
  void on_message(const mesh::Peer& from, mesh::Channel channel, std::string payload);
  void on_committed(core::Agent& agent, const record::Committed& committed);
  void on_disk_error(const std::optional<std::string>& error);
  void adopt(const core::Record& record, record::Index index);
  core::Consensus consensus() const;

  host::EventLoop& loop_;
  NodeName self_;
  Inbox inbox_;
  RecordListener listener_;
  WalListener wal_listener_;
  std::optional<ClientsListener> clients_listener_;
  Networks mesh_;
  record::Service raft_;

  std::optional<core::Record> stored_record_;
  std::optional<core::Record> proposal_;
  std::string proposal_text_;
  record::Index index_ = 0;
  record::Status status_;
  std::set<NodeId> voters_;
  std::map<NodeId, NodeName> names_;  // Raft knows nodes by id, and the mesh by name.
  NodeSet unreadable_peers_;
};

}  // namespace efm::runtime
