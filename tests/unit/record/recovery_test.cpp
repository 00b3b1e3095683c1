// Seals and generations.
#include <gtest/gtest.h>

#include <map>

#include "record/replica.h"
#include "unit/record/memory_storage.h"

namespace efm::record {
namespace {

using namespace std::chrono_literals;

class FourVoters : public testing::Test {
 protected:
  struct Node {
    MemoryStorage storage;
    std::optional<Replica> replica;
    Status status;
    int side = 0;  // Messages stay on their side.
  };

  void SetUp() override {
    for (const int id : {1, 2, 3, 4}) {
      restart(id);
    }
    replica(1).found("first", now);
    replica(1).set_members(voters({1, 2, 3, 4}), 1, now);
    run(2s);
    ASSERT_EQ(nodes[4].status.voters.size(), 4);
  }

  static Members voters(std::initializer_list<std::uint64_t> ids) {
    Members members;
    for (const std::uint64_t id : ids) {
      members.push_back({NodeId{id}, true});
    }
    return members;
  }

  Replica& replica(int id) { return nodes[id].replica.value(); }

  void restart(int id) {
    const Options options{NodeId{static_cast<std::uint64_t>(id)}, 300ms, static_cast<std::uint32_t>(100 * id)};
    nodes[id].replica.emplace(options, nodes[id].storage, now);
  }

  void run(Duration duration) {
    for (const Instant end = now + duration; now < end; now += 10ms) {
      for (auto& [id, node] : nodes) {
        node.replica->tick(now);
        const Output output = node.replica->flush();
        node.status = output.status.value_or(node.status);
        for (const Outgoing& message : output.messages) {
          if (Node& to = nodes.at(static_cast<int>(message.to)); to.side == node.side) {
            to.replica->receive(NodeId{static_cast<std::uint64_t>(id)}, message.bytes, now);
          }
        }
      }
    }
  }

  bool propose(int id, const std::string& value) {
    return replica(id).propose(value, replica(id).committed().index, now);
  }

  const Seal seal{NodeId{4}, 7};
  std::map<int, Node> nodes;
  Instant now;
};

TEST_F(FourVoters, ASealedHalfLetsNothingBeCommittedEvenAfterARestart) {
  for (const int id : {3, 4}) {
    replica(id).change_seal({.to = seal}, now);
  }
  run(10ms);
  restart(3);
  ASSERT_TRUE(propose(1, "second"));
  run(3s);
  EXPECT_EQ(replica(1).committed().value, "first");
  EXPECT_EQ(nodes[2].status.uncommitted, "second");

  replica(3).change_seal({.from = seal}, now);
  run(3s);
  EXPECT_EQ(replica(3).committed().value, "second");
}

TEST_F(FourVoters, ARecoveryNeedsItsSealAndAHigherGeneration) {
  EXPECT_FALSE(replica(4).recover({{}, 1, "new", voters({4})}, now));
  replica(4).change_seal({.to = seal}, now);
  EXPECT_FALSE(replica(4).recover({{NodeId{4}, 8}, 1, "new", voters({4})}, now));
  EXPECT_FALSE(replica(4).recover({seal, 0, "new", voters({4})}, now));
  EXPECT_TRUE(replica(4).recover({seal, 1, "new", voters({4})}, now));
}

TEST_F(FourVoters, AMajorityWithALongerLogCannotUndoARecovery) {
  nodes[4].side = 1;
  replica(4).change_seal({.to = seal}, now);
  ASSERT_TRUE(replica(4).recover({seal, 1, "recovered", voters({4})}, now));
  for (int round = 0; round < 20; ++round) {
    ASSERT_TRUE(propose(1, std::to_string(round)));
    run(100ms);
  }
  nodes[4].side = 0;
  run(3s);
  for (const int id : {1, 2, 3, 4}) {
    restart(id);
    EXPECT_EQ(replica(id).generation(), 1);
    EXPECT_EQ(replica(id).committed().value, "recovered");
  }
}

}  // namespace
}  // namespace efm::record
