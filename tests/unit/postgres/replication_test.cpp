#include <fmt/core.h>

#include <csignal>
#include <future>

#include "core/base/text.h"
#include "postgres/replication/slot_retention.h"
#include "postgres/replication/slots.h"
#include "unit/postgres/node.h"

namespace efm::postgres::testing {
namespace {

using Replication = WithPostgres;

void recycle_wal(const Node& node) {
  for (int round = 0; round < 4; ++round) {
    node.insert();
    node.sql("SELECT pg_switch_wal(); CHECKPOINT");
  }
}

TEST_F(Replication, AFailoverFetchesMissingWalPromotesAndRepoints) {
  Node& primary = add_primary();
  primary.sql("SELECT pg_create_physical_replication_slot('third', true)");
  Node& behind = add_standby(primary);
  Node& ahead = add_standby(primary, "connect_timeout=7");
  ahead.data().set_parameters({{"primary_slot_name", "third"}});
  ahead.postmaster().signal(SIGHUP);
  EXPECT_TRUE(eventually([&] { return primary.sql("SELECT active FROM pg_replication_slots") == "t"; }));
  behind.must(task::Detach{});
  primary.insert(1000);
  await_replay(ahead, primary);
  primary.signal_all(SIGKILL);

  ahead.must(task::Detach{});
  behind.must(task::CatchUp{.source = ahead.name(), .position = ahead.look().wal.received});
  EXPECT_TRUE(behind.look().detached);
  EXPECT_EQ(behind.look().wal.received, ahead.look().wal.received);
  behind.must(task::Promote{});
  behind.insert();
  const core::Database promoted = behind.look();
  EXPECT_EQ(promoted.wal.timeline, 2U);
  EXPECT_FALSE(promoted.in_recovery || promoted.detached);
  EXPECT_THAT(promoted.upstream_settings.conninfo, HasSubstr(primary.name()));
  EXPECT_EQ(behind.sql("SHOW primary_conninfo"), "");

  ahead.settings.database.restore_command = "false %h %%h %f";
  ahead.restart_agent();
  const pid_t postmaster = ahead.postmaster().pid;
  ahead.must(task::Follow{behind.name()});
  await_replay(ahead, behind);
  EXPECT_EQ(ahead.count(), 1001);
  EXPECT_EQ(ahead.postmaster().pid, postmaster);
  EXPECT_THAT(ahead.sql("SHOW primary_conninfo"), HasSubstr("connect_timeout=7"));
  EXPECT_EQ(ahead.sql("SHOW restore_command"), fmt::format("false {} %%h %f", behind.name()));
  EXPECT_EQ(behind.sql("SELECT active FROM pg_replication_slots WHERE slot_name = 'third'"), "t");
  EXPECT_EQ(ahead.look().wal.timeline, 2U);
  ahead.must(task::Detach{});
  EXPECT_EQ(ahead.look().wal.timeline, 2U);
}

TEST_F(Replication, DetachEndsTheReceiverOfAFrozenStartupProcessAndOutlivesRestarts) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  standby.child("startup").signal(SIGSTOP);
  primary.insert(1000);
  const Lsn sent = primary.look().wal.received;
  EXPECT_TRUE(eventually([&] { return standby.look().wal.received >= sent; }));
  standby.must(task::Detach{});
  EXPECT_TRUE(eventually([&] { return primary.look().senders.empty(); }));
  const Lsn received = standby.look().wal.received;
  primary.insert();
  EXPECT_EQ(fs::status(standby.folder() / "state/upstream.conf").permissions(), fs::perms{0600});

  standby.must(task::Fence{});
  standby.restart_agent();
  standby.must(task::StartStandby{});
  standby.must(task::Detach{});
  EXPECT_TRUE(standby.look().detached);
  EXPECT_EQ(standby.look().wal.received, received);

  standby.must(task::Reattach{});
  EXPECT_FALSE(standby.look().detached);
  EXPECT_TRUE(eventually([&] { return standby.count() == 1001; }));
  EXPECT_EQ(primary.perform(task::Detach{}).outcome, Outcome::failed);
}

TEST_F(Replication, AFailedCatchUpLeavesTheStandbyDetachedWithItsOwnUpstream) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  Node& dead = add_node();
  standby.settings.timing.local_timeout = Duration{2000};
  standby.restart_agent();
  EXPECT_EQ(standby.perform(task::CatchUp{.source = dead.name(), .position = Lsn{1ULL << 40}}).outcome,
            Outcome::failed);
  EXPECT_TRUE(standby.look().detached);
  EXPECT_THAT(standby.look().upstream_settings.conninfo, HasSubstr(primary.name()));
  EXPECT_EQ(standby.perform(task::AwaitLastRecord{Lsn{1ULL << 40}}).outcome, Outcome::failed);
}

TEST_F(Replication, AStandbyCountsAsDetachedWhileItCatchesUp) {
  Node& standby = add_standby(add_primary());
  Node& dead = add_node();
  std::stop_source stop;
  const task::CatchUp endless{.source = dead.name(), .position = Lsn{1ULL << 40}};
  auto catch_up = std::async([&] { return standby.server.perform(endless, stop.get_token()); });

  EXPECT_TRUE(eventually([&] {
    const core::Database database = standby.look();
    return database.upstream == dead.name() && database.detached;
  }));
  stop.request_stop();
  EXPECT_EQ(catch_up.get().outcome, Outcome::failed);
}

TEST_F(Replication, ANewAgentSeesThatAFrozenStandbyIsDetached) {
  Node& standby = add_standby(add_primary());
  standby.must(task::Detach{});
  standby.postmaster().signal(SIGSTOP);
  EXPECT_TRUE(eventually([&] { return standby.look().state == ServerState::unresponsive; }));
  standby.restart_agent();
  EXPECT_TRUE(standby.look().detached);
  standby.postmaster().signal(SIGCONT);
}

TEST_F(Replication, APromotionThatIsStoppedDoesNotHappenLater) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  standby.child("startup").signal(SIGSTOP);
  std::stop_source stop;
  auto promotion = std::async([&] { return standby.server.perform(task::Promote{}, stop.get_token()); });
  EXPECT_TRUE(eventually([&] { return standby.data().read("promote").has_value(); }));
  stop.request_stop();
  EXPECT_EQ(promotion.get().outcome, Outcome::failed);
  EXPECT_EQ(standby.look().state, ServerState::crashed);
  standby.must(task::StartStandby{});
  EXPECT_TRUE(standby.look().in_recovery);
}

TEST_F(Replication, ADelayedStandbyIsRepointedWithoutWaitingForItsDelay) {
  Node& primary = add_primary();
  Node& other = add_standby(primary);
  Node& delayed = add_standby(primary);
  delayed.configure("recovery_min_apply_delay = 1h");
  delayed.postmaster().signal(SIGHUP);
  EXPECT_TRUE(eventually([&] {
    primary.insert();
    return delayed.sql("SELECT wait_event FROM pg_stat_activity WHERE backend_type = 'startup'") ==
           "RecoveryApplyDelay";
  }));
  EXPECT_TRUE(delayed.look().delayed);
  EXPECT_THAT(delayed.must(task::Follow{other.name()}), HasSubstr("delayed"));
  EXPECT_EQ(delayed.look().upstream, other.name());

  const int rows = delayed.count();
  delayed.must(task::Fence{});
  delayed.must(task::Rejoin{.primary = primary.name(), .may_rewind = true});
  EXPECT_EQ(delayed.count(), rows);
}

TEST_F(Replication, FollowSaysWhenTheUpstreamHasRemovedTheWal) {
  Node& primary = add_node();
  primary.configure("wal_keep_size = 0");
  primary.start();
  Node& standby = add_standby(primary);
  standby.must(task::Detach{});
  recycle_wal(primary);
  const core::TaskResult result = standby.perform(task::Follow{primary.name()});
  EXPECT_EQ(result.outcome, Outcome::diverged);
  EXPECT_THAT(result.detail, HasSubstr("no longer has the WAL"));
  standby.must(task::Rejoin{.primary = primary.name(), .may_clone = true});
  await_replay(standby, primary);
  EXPECT_EQ(standby.count(), primary.count());
}

TEST_F(Replication, SlotsAreKeptAdvancedBoundedAndDropped) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  const auto restart_of = [&](const std::string& name) {
    return standby.sql(fmt::format("SELECT restart_lsn FROM pg_replication_slots WHERE slot_name = '{}'", name));
  };
  standby.must(task::KeepSlots{.members = {{"a", Lsn{}}}, .create = false});
  EXPECT_EQ(restart_of(member_slot_name("a")), "");
  EXPECT_EQ(standby.must(task::KeepSlots{.members = {{"a", Lsn{}}, {"b", Lsn{}}}, .mirrored = {{"dba", Lsn{}}}}), "");
  const std::string reserved = restart_of(member_slot_name("b"));
  EXPECT_NE(reserved, "");
  EXPECT_THAT(standby.look().physical_slots, ::testing::ElementsAre(::testing::Key("dba")));

  recycle_wal(primary);
  await_replay(standby, primary);
  const Lsn end = standby.look().wal.replayed;
  const task::KeepSlots advance{.members = {{"a", end}, {"b", Lsn{}}}, .mirrored = {{"dba", end}}};
  EXPECT_EQ(standby.must(advance), "");
  EXPECT_EQ(restart_of(member_slot_name("a")), to_string(end));
  EXPECT_EQ(restart_of("dba"), to_string(end));
  EXPECT_EQ(restart_of(member_slot_name("b")), reserved);

  standby.settings.slots.max_retention_bytes = wal_distance(parse_lsn(reserved).value_or(Lsn{}), end) * 3 / 2;
  standby.server.reconfigure(standby.settings);
  EXPECT_THAT(standby.must(advance), HasSubstr("of WAL are kept for b"));
  EXPECT_EQ(standby.must(advance), "");
  EXPECT_EQ(restart_of(member_slot_name("b")), reserved);

  standby.settings.slots.max_retention_bytes = 1 << 20;
  standby.server.reconfigure(standby.settings);
  EXPECT_THAT(standby.must(advance), HasSubstr("b is further behind than slots.max.retention"));
  EXPECT_NE(restart_of(member_slot_name("b")), reserved);
  primary.insert();
  await_replay(standby, primary);
  EXPECT_EQ(standby.must(advance), "");

  standby.must(task::KeepSlots{});
  EXPECT_EQ(standby.sql("SELECT string_agg(slot_name, ' ') FROM pg_replication_slots"), "dba");
}

TEST_F(Replication, ALostSlotIsMadeAnew) {
  Node& node = add_node();
  node.configure("wal_keep_size = 0\nmax_slot_wal_keep_size = 1MB");
  node.start();
  const task::KeepSlots keep{.members = {{"a", Lsn{}}}};
  node.must(keep);
  recycle_wal(node);
  ASSERT_EQ(node.sql("SELECT wal_status FROM pg_replication_slots"), "lost");
  EXPECT_THAT(node.must(keep), HasSubstr("had lost its WAL"));
  EXPECT_EQ(node.sql("SELECT wal_status FROM pg_replication_slots"), "reserved");
}

TEST_F(Replication, AnIdleSlotOfOursLosesItsXminAndKeepsItsWal) {
  Node& primary = add_primary();
  const task::KeepSlots keep{.members = {{"a", Lsn{}}}};
  primary.must(keep);
  primary.sql("SELECT pg_create_physical_replication_slot('dba', true)");
  const auto pinned = [&] {
    return primary.sql("SELECT string_agg(slot_name, ' ') FROM pg_replication_slots WHERE xmin IS NOT NULL");
  };
  for (const std::string& slot : {std::string("dba"), member_slot_name("a")}) {
    Node& standby = add_node();
    standby.configure(fmt::format("hot_standby_feedback = on\nprimary_slot_name = {}", slot));
    standby.make_standby_of(primary);
    standby.start();
    ASSERT_TRUE(eventually([&] { return contains(pinned(), slot); }));
    standby.must(task::Fence{});
  }
  ASSERT_TRUE(eventually([&] { return primary.sql("SELECT bool_or(active) FROM pg_replication_slots") == "f"; }));
  const std::string positions = "SELECT array_agg(restart_lsn) FROM pg_replication_slots";
  const std::string before = primary.sql(positions);
  recycle_wal(primary);

  primary.must(keep);
  EXPECT_NE(pinned(), "dba");
  primary.must(keep);
  EXPECT_EQ(pinned(), "dba");
  EXPECT_EQ(primary.sql(positions), before);
}

TEST(SlotRetention, LeavesRoomForTheServerAndForWhatItWritesMeanwhile) {
  const auto affordable = [](std::uint64_t room, std::uint64_t growth) {
    return affordable_retention({.room = room, .max_wal_size = 1000, .segment_bytes = 16, .recent_growth = growth});
  };
  EXPECT_EQ(affordable(5000, 0), 2000U);
  EXPECT_EQ(affordable(5000, 300), 1400U);
  EXPECT_EQ(affordable(5000, 3000), 16U);
  EXPECT_EQ(affordable(800, 0), 200U);
}

}  // namespace
}  // namespace efm::postgres::testing
