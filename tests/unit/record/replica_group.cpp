#include "unit/record/replica_group.h"

#include <gtest/gtest.h>

namespace efm::record {

ReplicaGroup::ReplicaGroup(int size, std::uint32_t seed) : random_(seed) {
  for (int id = 1; id <= size; ++id) {
    nodes_[id];
    start(id);
  }
  node(1).replica->found("first", now_);
  flush(1);
}

void ReplicaGroup::run(Duration duration) {
  const Instant end = now_ + duration;
  while (true) {
    Instant next = in_flight_.empty() ? Instant::max() : in_flight_.begin()->first;
    int due = 0;
    for (const auto& [id, node] : nodes_) {
      // As in the service, what has piled up during a write comes before the timer.
      if (node.replica && std::max(node.replica->next_timeout(), node.busy_until) < next) {
        next = std::max(node.replica->next_timeout(), node.busy_until);
        due = id;
      }
    }
    if (next > end) {
      break;
    }
    now_ = std::max(now_, next);
    if (due != 0) {
      node(due).replica->tick(now_);
      flush(due);
      continue;
    }
    const auto [from, message] = std::move(in_flight_.extract(in_flight_.begin()).mapped());
    const int to = static_cast<int>(message.to);
    if (now_ < node(to).busy_until) {
      in_flight_.insert({node(to).busy_until, {from, message}});
    } else if (node(to).replica && !cuts.contains({from, to})) {
      node(to).replica->receive(static_cast<NodeId>(from), message.bytes, now_);
      // Messages that arrive together share a flush, as they do in the service.
      const auto following = in_flight_.begin();
      if (following == in_flight_.end() || following->first > now_ || following->second.message.to != message.to ||
          cuts.contains({following->second.from, to})) {
        flush(to);
      }
    }
  }
  now_ = end;
}

void ReplicaGroup::crash(int id) {
  node(id).replica.reset();
  node(id).status = {};
}

void ReplicaGroup::start(int id) {
  Node& started = node(id);
  started.storage.fault = MemoryStorage::Fault::none;
  started.replica.emplace(Options{static_cast<NodeId>(id), election_timeout, static_cast<std::uint32_t>(random_())},
                          started.storage, now_);
  started.status = {};
  EXPECT_GE(started.replica->committed().index, started.committed.index) << "node " << id << " forgot a value";
  flush(id);
}

void ReplicaGroup::isolate(int id) {
  for (const auto& [other, node] : nodes_) {
    cuts.insert({{id, other}, {other, id}});
  }
}

bool ReplicaGroup::propose(const std::string& value) {
  return leader() != 0 && propose_on(leader(), value);
}

bool ReplicaGroup::propose_on(int id, const std::string& value) {
  if (!node(id).replica || !node(id).replica->propose(value, node(id).committed.index, now_)) {
    return false;
  }
  bases_[value] = node(id).committed.index;
  flush(id);
  return true;
}

void ReplicaGroup::transfer_leadership(int from, int to) {
  node(from).replica->transfer_leadership(static_cast<NodeId>(to), now_);
  flush(from);
}

void ReplicaGroup::want(const std::set<int>& voters, const std::set<int>& others) {
  wanted_.clear();
  for (const auto& [id, node] : nodes_) {
    if (voters.contains(id) || others.contains(id)) {
      wanted_.push_back({static_cast<NodeId>(id), voters.contains(id)});
    }
  }
  for (auto& [id, node] : nodes_) {
    if (node.replica) {
      node.replica->set_members(wanted_, node.committed.index, now_);
      flush(id);
    }
  }
}

int ReplicaGroup::leader() const {
  int leader = 0;
  for (const auto& [id, node] : nodes_) {
    if (node.status.ready && (leader == 0 || node.status.term > nodes_.at(leader).status.term)) {
      leader = id;
    }
  }
  return leader;
}

std::set<int> ReplicaGroup::voters_known_to(int id) {
  std::set<int> voters;
  for (const NodeId voter : node(id).status.voters) {
    voters.insert(static_cast<int>(voter));
  }
  return voters;
}

void ReplicaGroup::flush(int id) {
  Node& flushed = node(id);
  const int saves = flushed.storage.saves;
  Output output;
  try {
    output = flushed.replica->flush();
  } catch (const std::runtime_error& error) {
    EXPECT_STREQ(error.what(), "simulated disk failure");
    crash(id);
    return;
  }
  if (flushed.storage.saves != saves) {
    flushed.busy_until = std::max(flushed.busy_until, now_) + flushed.storage.time_per_write;
  }
  check(id, output);
  for (const Outgoing& message : output.messages) {
    send(id, message);
  }
  flushed.status = output.status.value_or(flushed.status);
  if (output.committed) {
    flushed.committed = *output.committed;
    flushed.replica->set_members(wanted_, flushed.committed.index, now_);
    flush(id);
  }
}

void ReplicaGroup::send(int from, const Outgoing& message) {
  if (tap != nullptr) {
    tap->push_back(message.bytes);
  }
  const auto by_chance = [&] { return draw(0, 99) < loss_percent; };
  for (int copies = by_chance() ? 0 : 1 + static_cast<int>(by_chance()); copies > 0; --copies) {
    const Duration delay{draw(1, by_chance() ? 3000 : max_delay_ms)};
    in_flight_.insert({std::max(now_, node(from).busy_until) + delay, {from, message}});
  }
}

void ReplicaGroup::check(int id, const Output& output) {
  if (output.status && output.status->leader) {
    const NodeId leader = *output.status->leader;
    EXPECT_EQ(leaders_.emplace(output.status->term, leader).first->second, leader) << "two leaders in one term";
  }
  if (!output.committed) {
    return;
  }
  const auto& [index, value] = *output.committed;
  EXPECT_GE(index, node(id).committed.index) << "node " << id << " went back";
  EXPECT_EQ(node(id).storage.state.snapshot.committed, *output.committed) << "handed out before it was stored";
  const auto [known, is_new] = values_.emplace(index, value);
  EXPECT_EQ(known->second, value) << "two values at index " << index;
  if (is_new && known != values_.begin()) {
    EXPECT_LE(std::prev(known)->first, bases_.at(value)) << value << " overwrote a value that its proposer never saw";
  }
}

}  // namespace efm::record
