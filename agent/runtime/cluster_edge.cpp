#include "runtime/cluster_edge.h"

#include <fmt/core.h>

#include <algorithm>

#include "codec/codec.h"
#include "host/log/log.h"
#include "host/loop/clock.h"
#include "host/random.h"
#include "record/core_terms.h"
#include "runtime/translate.h"

namespace efm::runtime {
namespace {

using namespace std::chrono_literals;

// Short enough that a dead coordinator is replaced before a dead primary's lease ends. The replica lengthens it while
// disks are slow.
Duration election_timeout(Duration node_timeout) {
  return std::clamp<Duration>(node_timeout / 5, 200ms, 1s);
}

mesh::Options mesh_options(const config::Settings& settings, NodeId id) {
  return {.cluster = settings.cluster,
          .name = settings.node.name,
          .id = id,
          .bind_host = settings.node.bind.host,
          .bind_port = settings.node.bind.port,
          .tls = mesh::load_tls(to_tls_files(settings), settings.node.name),
          .node_timeout = settings.timing.node_timeout};
}

record::Options raft_options(const config::Settings& settings, NodeId id) {
  return {id, election_timeout(settings.timing.node_timeout), static_cast<std::uint32_t>(host::random_u64())};
}

}  // namespace

ClusterEdge::ClusterEdge(host::EventLoop& loop, const config::Settings& settings, NodeId id, Inbox inbox,
                         RecordListener listener)
    : loop_{loop},
      self_{settings.node.name},
      inbox_{std::move(inbox)},
      listener_{std::move(listener)},
      mesh_{loop, mesh_options(settings, id), settings.node.heartbeat_addresses, mesh_callbacks(), inbox_.announce},
      raft_{raft_options(settings, id), settings.directories.state, raft_callbacks()} {
  if (const record::Committed& stored = raft_.stored(); stored.index != 0) {
    stored_record_ = codec::decode_record(stored.value);
    adopt(*stored_record_, stored.index);
  }
}

void ClusterEdge::carry_out(const core::Effects& effects) {
  if (effects.peering) {
    mesh_.set_peering(*effects.peering);
  }
  for (const core::Envelope& envelope : effects.heartbeats) {
    mesh_.send(envelope.to, mesh::Channel::gossip, codec::encode(envelope.heartbeat));
  }
  if (effects.founding) {
    log::info("Founding the cluster. Allowed to join: {}.", to_string(effects.founding->allowed));
    raft_.found(codec::encode(*effects.founding));
  }
  if (effects.proposal) {
    // A proposal is sent again and again until it is committed, and one with many groups is slow to encode.
    if (effects.proposal != proposal_) {
      proposal_ = effects.proposal;
      proposal_text_ = codec::encode(*effects.proposal);
    }
    raft_.propose(proposal_text_, index_);
  }
  if (effects.transfer_leadership) {
    raft_.transfer_leadership(*effects.transfer_leadership);
  }
  if (effects.seal) {
    raft_.change_seal(record::from_core(*effects.seal));
  }
  if (effects.recovery) {
    raft_.recover(record::from_core(*effects.recovery, codec::encode(effects.recovery->record)));
  }
}

mesh::Callbacks ClusterEdge::mesh_callbacks() {
  return {.on_message = [this](const mesh::Peer& from, mesh::Channel channel,
                               std::string payload) { on_message(from, channel, std::move(payload)); },
          .on_connected =
              [this](const NodeName& name) {
                inbox_.deliver([name](core::Agent& agent) { agent.on_connected(name); });
                if (clients_listener_) {
                  clients_listener_->on_connected(name);
                }
              },
          .on_refused = [](const std::string& /*who*/, const std::string& reason) { log::warning("{}", reason); }};
}

record::Callbacks ClusterEdge::raft_callbacks() {
  record::Callbacks callbacks;
  callbacks.send = [this](record::Outgoing message) {
    loop_.post([this, message = std::move(message)]() mutable {
      if (const auto name = names_.find(message.to); name != names_.end()) {
        mesh_.send(name->second, mesh::Channel::record, std::move(message.bytes));
      }
    });
  };
  callbacks.committed = [this](record::Committed committed) {
    inbox_.deliver([this, committed = std::move(committed)](core::Agent& agent) { on_committed(agent, committed); });
  };
  callbacks.status = [this](record::Status status) {
    inbox_.deliver([this, status = std::move(status)](core::Agent& agent) {
      if (status.ready && !status_.ready) {
        log::info("This agent is the coordinator, in term {}.", status.term);
      }
      status_ = status;
      agent.on_consensus(consensus());
    });
  };
  callbacks.disk_error = [this](const std::optional<std::string>& error) { on_disk_error(error); };
  return callbacks;
}

void ClusterEdge::on_message(const mesh::Peer& from, mesh::Channel channel, std::string payload) {
  // Raft may have to answer a node that this node's record does not list yet. A name keeps only its latest id.
  if (!names_.contains(from.id)) {
    std::erase_if(names_, [&](const auto& known) { return known.second == from.name; });
    names_[from.id] = from.name;
  }
  if (channel == mesh::Channel::wal) {
    if (wal_listener_) {
      wal_listener_(from.name, payload);
    }
    return;
  }
  if (channel == mesh::Channel::clients) {
    if (clients_listener_) {
      clients_listener_->on_list(from.name, std::move(payload));
    }
    return;
  }
  if (channel == mesh::Channel::record) {
    raft_.receive(from.id, std::move(payload));
    return;
  }
  try {
    inbox_.offer([sender = core::Sender{from.name, from.id, from.port},
                  heartbeat = codec::decode_heartbeat(payload)](core::Agent& agent) mutable {
      return agent.on_heartbeat(sender, std::move(heartbeat), host::now());
    });
  } catch (const codec::DecodeError& error) {
    if (unreadable_peers_.insert(from.name).second) {
      log::warning("Ignoring a message from {}: {}", from.name, error.what());
    }
  }
}

void ClusterEdge::on_committed(core::Agent& agent, const record::Committed& committed) {
  core::Record record;
  try {
    record = codec::decode_record(committed.value);
  } catch (const codec::DecodeError& error) {
    // This agent goes on with the record that it has, like one that is cut off from the coordinator.
    log::error("The cluster's record has changed, and this agent {}. Upgrade it.", error.what());
    return;
  }
  adopt(record, committed.index);
  listener_(record);
  agent.on_record(std::move(record));
  agent.on_consensus(consensus());
}

void ClusterEdge::on_disk_error(const std::optional<std::string>& error) {
  if (!error) {
    log::info("The record can be stored again.");
    return;
  }
  inbox_.announce({core::Level::severe, "state_unwritable", fmt::format("{} cannot store the record", self_), *error,
                   "The agent goes on monitoring, and takes no part in decisions until the disk works again.",
                   "Free space in state.dir, or repair its disk."});
}

void ClusterEdge::adopt(const core::Record& record, record::Index index) {
  index_ = index;
  voters_.clear();
  record::Members members;
  for (const auto& [name, member] : record.members) {
    const bool votes = record.voters.contains(name);
    members.push_back({member.id, votes});
    names_.try_emplace(member.id, name);
    if (votes) {
      voters_.insert(member.id);
    }
  }
  std::ranges::sort(members, {}, &record::Member::id);
  raft_.set_members(std::move(members), index);
}

core::Consensus ClusterEdge::consensus() const {
  core::Consensus consensus = record::to_core(status_, voters_);
  try {
    if (status_.uncommitted) {
      consensus.uncommitted = core::Shared{codec::decode_record(*status_.uncommitted)};
    }
  } catch (const codec::DecodeError&) {
    // This agent cannot tell what the record may have become, so it claims no half.
    consensus.log = {};
  }
  return consensus;
}

}  // namespace efm::runtime
