#include "runtime/vip_clients.h"

#include <utility>

#include "host/log/log.h"
#include "host/text.h"

namespace efm::runtime {
namespace {

constexpr std::size_t logged_list_size = 200;

}  // namespace

VipClients::VipClients(host::EventLoop& loop, NodeName self, ClusterEdge& cluster)
    : loop_{loop}, self_{std::move(self)}, cluster_{cluster} {
  cluster.listen_for_clients(
      {.on_list = [this](const NodeName& from, std::string list) { on_list(from, std::move(list)); },
       .on_connected = [this](const NodeName& peer) { on_connected(peer); }});
  if (const auto& record = cluster.stored_record()) {
    on_record(*record);
  }
}

void VipClients::on_record(const core::Record& record) {
  owner_ = record.primary.owner;
  const NodeSet before = std::exchange(successors_, {});
  for (const auto& [node, member] : record.members) {
    if (member.has_database && node != self_) {
      successors_.insert(node);
      if (!before.contains(node)) {
        send(node, own_list_);
      }
    }
  }
}

void VipClients::on_vip(const host::IpAddress& address, bool is_held) {
  if (!tickler_ && !is_held) {
    return;
  }
  if (!tickler_) {
    tickler_.emplace(address, [this](std::string list, bool is_last) {
      loop_.post([this, list = std::move(list), is_last]() mutable { on_own_list(std::move(list), is_last); });
    });
  }
  is_held_ = is_held;
  tickler_->set_held(is_held);
  if (is_held) {
    for (auto& [node, list] : std::exchange(lists_, {})) {
      tickler_->wake(std::move(list));
    }
  }
}

void VipClients::on_own_list(std::string list, bool is_last) {
  for (const NodeName& node : successors_) {
    send(node, list);
  }
  own_list_ = is_last ? "" : list;
  // The address may come back here, after the server has been killed unheard.
  if (is_last) {
    on_list(self_, std::move(list));
  }
}

void VipClients::on_list(const NodeName& from, std::string list) {
  log::debug("{} lists these connections of the virtual IP: {}", from,
             host::one_line(list.substr(0, logged_list_size)));
  if (is_held_ && tickler_) {
    tickler_->wake(std::move(list));
    return;
  }
  // The primary has seen to the clients of those before it.
  if (from == owner_) {
    lists_.clear();
  }
  if (lists_.size() < core::max_members) {
    lists_[from] = std::move(list);
  }
}

// A holder whose host has booted gets its own list back: it may take the address again.
void VipClients::on_connected(const NodeName& peer) {
  if (successors_.contains(peer)) {
    const auto theirs = lists_.find(peer);
    send(peer, theirs != lists_.end() ? theirs->second : own_list_);
  }
}

void VipClients::send(const NodeName& to, const std::string& list) {
  if (!list.empty()) {
    cluster_.networks().send(to, mesh::Channel::clients, list);
  }
}

}  // namespace efm::runtime
