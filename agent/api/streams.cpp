#include "api/streams.h"

namespace efm::api {

// Standbys may share a name, and NAT may change their address.
const core::WalSender* find_sender(const core::Snapshot& snapshot, const NodeName& node) {
  const std::string& name = snapshot.nodes.at(node).report.database.application_name;
  std::vector<const core::WalSender*> namesakes;
  for (const auto& [upstream, status] : snapshot.nodes) {
    if (upstream == node || !status.heard || status.report.database.state != core::ServerState::running) {
      continue;
    }
    for (const core::WalSender& sender : status.report.database.senders) {
      if (sender.client_address == node && (sender.application_name == name || name.empty())) {
        return &sender;
      }
      if (sender.application_name == name) {
        namesakes.push_back(&sender);
      }
    }
  }
  return namesakes.size() == 1 ? namesakes.front() : nullptr;
}

std::optional<std::uint64_t> bytes_behind_primary(const core::Snapshot& snapshot, Lsn position) {
  const auto primary = snapshot.nodes.find(snapshot.record ? snapshot.record->primary.owner : "");
  if (primary == snapshot.nodes.end() || primary->second.report.database.wal.received == Lsn{}) {
    return std::nullopt;
  }
  return wal_distance(position, primary->second.report.database.wal.received);
}

}  // namespace efm::api
