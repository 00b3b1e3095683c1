// Carries the lists of the virtual IP's connections from its holder to whoever has the address next. They go past the
// core, and on a channel of their own, so that they add nothing to a heartbeat.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "core/model/record.h"
#include "host/loop/event_loop.h"
#include "host/net/tickler.h"
#include "runtime/cluster_edge.h"

namespace efm::runtime {

// All calls are on the loop's thread.
class VipClients {
 public:
  VipClients(host::EventLoop& loop, NodeName self, ClusterEdge& cluster);

  void on_record(const core::Record& record);
  void on_vip(const host::IpAddress& address, bool is_held);

 private:
  void on_own_list(std::string list, bool is_last);
  void on_list(const NodeName& from, std::string list);
  void on_connected(const NodeName& peer);
  void send(const NodeName& to, const std::string& list);

  host::EventLoop& loop_;
  NodeName self_;
  ClusterEdge& cluster_;
  NodeName owner_;
  NodeSet successors_;  // The other members that have a database.
  bool is_held_ = false;
  std::string own_list_;                   // While this node has the address.
  std::map<NodeName, std::string> lists_;  // Until then, by the node that had the connections.
  std::optional<host::Tickler> tickler_;
};

}  // namespace efm::runtime
