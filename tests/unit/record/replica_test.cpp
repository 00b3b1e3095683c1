#include "record/replica.h"

#include <gtest/gtest.h>

#include "record/encoding.h"
#include "unit/record/replica_group.h"

namespace efm::record {
namespace {

using namespace std::chrono_literals;

// Far less than a heartbeat: a few trips across the simulated network.
constexpr Duration moment = 10ms;

class ThreeVoters : public testing::Test {
 protected:
  void SetUp() override {
    group.want({1, 2, 3});
    group.run(1s);
    ASSERT_EQ(group.leader(), 1);
    ASSERT_TRUE(group.node(1).status.settled);
  }

  ReplicaGroup group{5, 1};
};

TEST(Replica, FoundsAClusterOnceOnly) {
  ReplicaGroup group(2, 1);
  EXPECT_EQ(group.node(1).committed.value, "first");
  EXPECT_TRUE(group.node(1).status.ready);
  EXPECT_FALSE(group.node(1).replica->found("again", group.now()));

  group.run(5s);
  EXPECT_EQ(group.node(2).storage.saves, 0);
  group.want({1, 2});
  group.run(moment * 2);
  EXPECT_EQ(group.voters_known_to(2), (std::set{1, 2}));
  EXPECT_FALSE(group.node(2).replica->found("other", group.now()));
}

TEST_F(ThreeVoters, EveryNodeLearnsOfACommitAtOnceForTwoWrites) {
  for (int round = 0; round < 50; ++round) {
    group.run(Duration{group.draw(0, 500)});
    const int saves = group.node(2).storage.saves;
    const std::string value = std::to_string(round);
    ASSERT_TRUE(group.propose(value));
    group.run(3ms);
    for (const int id : {1, 2, 3}) {
      ASSERT_EQ(group.node(id).committed.value, value);
    }
    EXPECT_EQ(group.node(2).storage.saves, saves + 2);
  }
  EXPECT_TRUE(group.node(2).storage.state.uncommitted.empty());
}

TEST_F(ThreeVoters, IdlingWritesNothingAndSendsLittle) {
  std::vector<std::string> messages;
  group.tap = &messages;
  const int saves = group.node(1).storage.saves;
  group.run(3s);
  EXPECT_EQ(group.node(1).storage.saves, saves);
  EXPECT_NEAR(static_cast<double>(messages.size()), 30 * 2 * 2, 4);
  for (const std::string& message : messages) {
    EXPECT_LT(message.size(), 16U);
  }
}

TEST_F(ThreeVoters, ProposingIsCompareAndSwap) {
  Replica& leader = *group.node(1).replica;
  const Index first = leader.committed().index;
  EXPECT_FALSE(group.propose_on(2, "from a follower"));
  EXPECT_FALSE(group.propose(std::string(max_value_size + 1, 'x')));
  EXPECT_TRUE(group.propose("second"));
  EXPECT_FALSE(group.propose("while one is in flight"));
  group.run(moment);
  EXPECT_FALSE(leader.propose("stale", first, group.now()));
  EXPECT_TRUE(group.propose(std::string(max_value_size, 'x')));
  group.run(moment);
  EXPECT_EQ(group.node(3).committed.value.size(), max_value_size);
}

TEST_F(ThreeVoters, ALoneRestartedNodeKnowsItsNewestValue) {
  group.propose("second");
  group.run(moment);
  for (const int id : {1, 2, 3}) {
    group.crash(id);
  }
  group.start(3);
  EXPECT_EQ(group.node(3).replica->committed().value, "second");
}

TEST_F(ThreeVoters, AnIsolatedLeaderIsReplacedAndItsProposalLost) {
  group.isolate(1);
  EXPECT_TRUE(group.propose("lost"));
  group.run(2s);
  EXPECT_FALSE(group.node(1).status.leader);
  EXPECT_TRUE(group.propose("kept"));
  group.cuts.clear();
  group.run(1s);
  EXPECT_EQ(group.node(1).committed.value, "kept");
}

TEST_F(ThreeVoters, LeadershipGoesWhereItIsSent) {
  group.propose("in flight");
  group.transfer_leadership(1, 3);
  group.run(moment * 2);
  EXPECT_EQ(group.leader(), 3);
  EXPECT_EQ(group.node(3).committed.value, "in flight");
}

TEST_F(ThreeVoters, ATransferToADeadNodeBlocksNothing) {
  group.crash(3);
  group.run(1s);
  group.transfer_leadership(1, 3);
  EXPECT_TRUE(group.propose("second"));
}

TEST_F(ThreeVoters, ASuccessorThatGoesDeafStopsDeposingLeaders) {
  group.transfer_leadership(1, 3);
  group.run(1ms);
  group.cuts = {{1, 3}, {2, 3}};
  group.run(3s);
  ASSERT_NE(group.leader(), 0);
  const Term term = group.node(1).status.term;
  group.run(10s);
  EXPECT_EQ(group.node(1).status.term, term);
}

TEST_F(ThreeVoters, ALeaderHandsOverBeforeItIsRemoved) {
  group.want({2, 3, 4});
  group.run(1s);
  ASSERT_GT(group.leader(), 1);
  EXPECT_TRUE(group.node(group.leader()).status.settled);
  EXPECT_EQ(group.voters_known_to(4), (std::set{2, 3, 4}));
}

TEST_F(ThreeVoters, AnAbsentNewcomerBlocksNeitherOtherChangesNorProposals) {
  group.crash(4);
  group.want({1, 2, 3, 4, 5});
  EXPECT_TRUE(group.propose("second"));
  group.run(1s);
  EXPECT_EQ(group.voters_known_to(1), (std::set{1, 2, 3, 5}));
  EXPECT_FALSE(group.node(1).status.settled);
  EXPECT_EQ(group.node(5).committed.value, "second");
}

TEST_F(ThreeVoters, AVoterIsKeptWhileTheMajorityNeedsIt) {
  group.crash(3);
  group.run(1s);
  group.want({1, 3}, {2});
  group.run(1s);
  EXPECT_EQ(group.voters_known_to(1), (std::set{1, 2, 3}));
  group.start(3);
  group.run(1s);
  EXPECT_EQ(group.voters_known_to(1), (std::set{1, 3}));
}

TEST_F(ThreeVoters, AMembershipMeantForAnOlderValueIsIgnored) {
  const Index first = group.node(1).committed.index;
  group.propose("second");
  group.run(moment);
  group.node(1).replica->set_members({{NodeId{1}, true}}, first, group.now());
  group.run(1s);
  EXPECT_EQ(group.voters_known_to(1), (std::set{1, 2, 3}));
}

TEST(Replica, ANodeThatMissedItsPromotionStillVotes) {
  ReplicaGroup group(3, 1);
  group.want({1, 2}, {3});
  group.run(1s);
  group.isolate(3);
  group.want({1, 2, 3});
  group.run(moment);
  ASSERT_EQ(group.voters_known_to(2), (std::set{1, 2, 3}));
  group.crash(1);
  group.cuts.clear();
  group.run(2s);
  EXPECT_EQ(group.leader(), 2);
}

TEST(Replica, SurvivesGarbledMessages) {
  ReplicaGroup group(3, 1);
  std::vector<std::string> messages;
  group.tap = &messages;
  group.want({1, 2, 3});
  group.run(moment * 3);
  group.propose("second");
  group.transfer_leadership(1, 2);
  group.run(moment * 3);

  for (const std::string& message : messages) {
    ASSERT_TRUE(decode_message(message));
    EXPECT_FALSE(decode_message(message + '\0'));
    EXPECT_FALSE(decode_message('\2' + message.substr(1)));
    for (std::size_t size = 0; size < message.size(); ++size) {
      EXPECT_FALSE(decode_message(message.substr(0, size)));
    }
  }
  // A garbled message may still make sense. Then it can mislead the node, but not leave it unable to start.
  for (int round = 0; round < 300; ++round) {
    MemoryStorage storage = group.node(1).storage;
    Replica replica({NodeId{1}, 300ms, 1}, storage, Instant{});
    for (Instant now; now < Instant{5s}; now += 50ms) {
      std::string message = messages[group.draw(0, static_cast<int>(messages.size()) - 1)];
      message[group.draw(0, static_cast<int>(message.size()) - 1)] = static_cast<char>(group.draw(0, 12));
      replica.receive(static_cast<NodeId>(group.draw(0, 4)), message, now);
      replica.tick(now);
      replica.flush();
      ASSERT_EQ(decode_state(encode(storage.state)), storage.state);
    }
  }
}

void disturb(ReplicaGroup& group, int size) {
  const int id = group.draw(1, size);
  const int other = group.draw(1, size);
  switch (group.draw(0, 11)) {
    case 0:
      group.crash(id);
      break;
    case 1:
      group.node(id).storage.fault = static_cast<MemoryStorage::Fault>(group.draw(1, 2));
      break;
    case 2:
    case 3:
    case 4:
      group.start(id);
      break;
    case 5:
      group.cuts.insert({id, other});
      break;
    case 6:
      group.isolate(group.leader() != 0 ? group.leader() : id);
      break;
    case 7:
    case 8:
      group.cuts.clear();
      break;
    case 9:
      if (group.leader() != 0) {
        group.transfer_leadership(group.leader(), id);
      }
      break;
    default:
      group.want({id, other, group.draw(1, size), group.draw(1, size)}, {group.draw(1, size)});
  }
}

// The group itself checks safety at every step.
void simulate(std::uint32_t seed) {
  const int size = 2 + static_cast<int>(seed % 6);
  ReplicaGroup group(size, seed);
  group.loss_percent = group.draw(0, 2) * 8;
  group.max_delay_ms = group.draw(0, 1) == 0 ? 3 : 80;
  for (int step = 0; step < 150; ++step) {
    disturb(group, size);
    for (int id = 1; id <= size; ++id) {
      group.propose_on(id, std::to_string(step) + " by " + std::to_string(id));
    }
    group.run(Duration{group.draw(0, group.draw(0, 1) == 0 ? 10 : 800)});
  }

  group.cuts.clear();
  group.loss_percent = 0;
  group.max_delay_ms = 3;
  std::set<int> everyone;
  for (int id = 1; id <= size; ++id) {
    everyone.insert(id);
    group.node(id).storage.fault = MemoryStorage::Fault::none;
    if (!group.node(id).replica) {
      group.start(id);
    }
  }
  group.want(everyone);
  group.run(8s);
  ASSERT_TRUE(group.propose("last"));
  group.run(20ms);
  for (const int id : everyone) {
    EXPECT_EQ(group.node(id).committed.value, "last");
    EXPECT_TRUE(group.node(id).status.settled);
  }
}

TEST(Replica, NeverDivergesAndRecoversAfterHealing) {
  const char* setting = std::getenv("EFM_RECORD_SEEDS");
  const std::uint32_t seeds = setting != nullptr ? std::stoul(setting) : 300;
  for (std::uint32_t seed = 1; seed <= seeds && !HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    ASSERT_NO_THROW(simulate(seed));
  }
}

}  // namespace
}  // namespace efm::record
