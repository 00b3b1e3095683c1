// The agent's dealings with its replica.
#include <algorithm>

#include "record/core_terms.h"
#include "sim/agent_process.h"

namespace efm::sim {

void AgentProcess::change_record(const core::Effects& effects) {
  if (effects.founding) {
    replica_.found(environment_.wire.encode(*effects.founding), now());
  }
  if (effects.proposal) {
    replica_.propose(environment_.wire.encode(*effects.proposal), record_index_, now());
  }
  if (effects.transfer_leadership) {
    replica_.transfer_leadership(*effects.transfer_leadership, now());
  }
  if (effects.seal) {
    replica_.change_seal(record::from_core(*effects.seal), now());
  }
  if (const auto& recovery = effects.recovery) {
    replica_.recover(record::from_core(*recovery, environment_.wire.encode(recovery->record)), now());
  }
  if (effects.founding || effects.proposal || effects.transfer_leadership || effects.seal || effects.recovery) {
    flush_replica();
  }
}

void AgentProcess::tick_replica() {
  replica_.tick(now());
  flush_replica();
}

// What follows from a write comes out when the disk has finished it, and in order.
void AgentProcess::flush_replica() {
  const int saves = host_.storage.saves;
  record::Output output = replica_.flush();
  if (host_.storage.saves != saves) {
    disk_free_at_ = std::max({disk_free_at_, host_.disk_stalled_until, world_.now()}) + world_.draw(1ms, 8ms) +
                    host_.storage.time_per_write;
  }
  if (!output.messages.empty() || output.committed || output.status) {
    outputs_.push_back(std::move(output));
    later(std::max(disk_free_at_ - world_.now(), 0ms), [this] {
      const record::Output oldest = std::move(outputs_.front());
      outputs_.pop_front();
      deliver(oldest);
    });
  }
  set_alarm(replica_alarm_, replica_.next_timeout(), &AgentProcess::tick_replica);
}

void AgentProcess::deliver(const record::Output& output) {
  for (const record::Outgoing& message : output.messages) {
    const auto to = std::ranges::find(environment_.hosts, message.to, [](const auto& host) { return host.second.id; });
    if (to != environment_.hosts.end()) {
      send(to->first, [from = host_.id, bytes = message.bytes](AgentProcess& peer) {
        peer.replica_.receive(from, bytes, peer.now());
        peer.flush_replica();
      });
    }
  }
  if (output.committed) {
    core::Record record = environment_.wire.decode(output.committed->value);
    record_index_ = output.committed->index;
    attend_to_groups();
    environment_.on_record(host_, record);
    want_members(record);
    core_->on_record(std::move(record));
  }
  if (const auto& status = output.status) {
    if (status->ready != status_.ready) {
      world_.note(host_.name, "{} in term {}", status->ready ? "leads" : "no longer leads", status->term);
    }
    status_ = *status;
  }
  if (output.committed || output.status) {
    core::Consensus consensus = record::to_core(status_, wanted_voters_);
    if (status_.uncommitted) {
      consensus.uncommitted = core::Shared{environment_.wire.decode(*status_.uncommitted)};
    }
    core_->on_consensus(std::move(consensus));
    set_alarm(core_alarm_, now(), &AgentProcess::decide);
  }
}

void AgentProcess::want_members(const core::Record& record) {
  record::Members wanted;
  wanted_voters_.clear();
  for (const auto& [name, member] : record.members) {
    wanted.push_back({member.id, record.voters.contains(name)});
    if (wanted.back().voter) {
      wanted_voters_.insert(member.id);
    }
  }
  replica_.set_members(std::move(wanted), record_index_, now());
  flush_replica();
}

}  // namespace efm::sim
