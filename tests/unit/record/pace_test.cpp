// Elections on slow disks.
#include <gtest/gtest.h>

#include "record/encoding.h"
#include "unit/record/replica_group.h"

namespace efm::record {
namespace {

using namespace std::chrono_literals;

void settle_voters(ReplicaGroup& group, const std::set<int>& voters) {
  group.want(voters);
  group.run(1s);
  ASSERT_EQ(group.leader(), 1);
  ASSERT_EQ(group.voters_known_to(1), voters);
}

void set_write_time(ReplicaGroup& group, const std::set<int>& nodes, Duration time) {
  for (const int id : nodes) {
    group.node(id).storage.time_per_write = time;
  }
}

// Proposes again and again, as a coordinator does.
bool commits_within(ReplicaGroup& group, const std::string& value, Duration limit) {
  for (const Instant end = group.now() + limit; group.now() < end; group.run(50ms)) {
    const int leader = group.leader();
    if (leader != 0 && group.node(leader).committed.value == value) {
      return true;
    }
    if (leader != 0 && group.now() >= group.node(leader).busy_until) {
      group.propose(value);
    }
  }
  return false;
}

// The disks slow down while nothing is written, so nobody knows of it when the leader dies.
void replace_and_keep_a_leader(const std::set<int>& slow_nodes, Duration write_time, std::uint32_t seed) {
  ReplicaGroup group(3, seed);
  settle_voters(group, {1, 2, 3});
  set_write_time(group, slow_nodes, write_time);
  group.crash(1);
  ASSERT_TRUE(commits_within(group, "after the election", 30 * write_time));
  const Term term = group.node(group.leader()).status.term;
  for (int round = 0; round < 5; ++round) {
    group.run(Duration{group.draw(0, 40'000)});
    ASSERT_TRUE(commits_within(group, std::to_string(round), 6 * write_time));
  }
  EXPECT_EQ(group.node(2).status.term, term);
  EXPECT_EQ(group.node(3).status.term, term);
}

TEST(SlowDisks, ALeaderIsElectedAndKept) {
  for (const Duration write_time : {600ms, 1200ms, 4000ms}) {
    for (std::uint32_t seed = 1; seed <= 10; ++seed) {
      SCOPED_TRACE(to_string(write_time) + ", seed " + std::to_string(seed));
      replace_and_keep_a_leader({2, 3}, write_time, seed);
      replace_and_keep_a_leader({2}, write_time, seed);
    }
  }
}

TEST(SlowDisks, OneThatTheMajorityCanDoWithoutDelaysNoElection) {
  ReplicaGroup group(5, 1);
  settle_voters(group, {1, 2, 3, 4, 5});
  set_write_time(group, {5}, 4s);
  ASSERT_TRUE(commits_within(group, "second", 1s));
  group.run(10s);
  group.crash(1);
  EXPECT_TRUE(commits_within(group, "third", 3 * ReplicaGroup::election_timeout));
}

TEST(SlowDisks, AreForgottenOnceTheyHaveRecoveredThoughNothingIsProposed) {
  ReplicaGroup group(3, 1);
  settle_voters(group, {1, 2, 3});
  set_write_time(group, {1, 2, 3}, 4s);
  ASSERT_TRUE(commits_within(group, "second", 120s));
  group.run(30s);
  set_write_time(group, {1, 2, 3}, 0s);
  group.run(25s);

  const int saves = group.node(2).storage.saves;
  group.run(30s);
  EXPECT_EQ(group.node(2).storage.saves, saves);
  group.crash(group.leader());
  EXPECT_TRUE(commits_within(group, "third", 3 * ReplicaGroup::election_timeout));
}

TEST(SlowDisks, AWriteTimeIsNoMessageOfRaft) {
  const std::string bytes = encode(WriteTime{1200});
  EXPECT_EQ(decode_write_time(bytes).value_or(WriteTime{}).milliseconds, 1200U);
  EXPECT_FALSE(decode_write_time(bytes + '\0'));
  EXPECT_FALSE(decode_message(bytes));
  EXPECT_FALSE(decode_write_time(encode(Message{1, AppendReply{}})));
}

}  // namespace
}  // namespace efm::record
