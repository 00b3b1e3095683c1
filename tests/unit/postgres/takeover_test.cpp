// What may stand in the way of a change of primary, and how the agent removes it.
#include <fmt/core.h>
#include <sys/stat.h>

#include <csignal>
#include <future>

#include "unit/postgres/node.h"

namespace efm::postgres::testing {
namespace {

using Takeover = WithPostgres;

bool replay_waits_for_a_query(const Node& standby) {
  return standby.sql(
             "SELECT wait_event_type IN ('Lock', 'BufferPin') OR wait_event = 'RecoveryConflictSnapshot'"
             " FROM pg_stat_activity WHERE backend_type = 'startup'") == "t";
}

bool still_answers(Connection& session) {
  try {
    return session.query("SELECT 1", {}, host::Deadline(patience)).size() == 1;
  } catch (const DatabaseError&) {
    return false;
  }
}

void set_and_reload(const Node& node, const std::string& name, const std::string& value) {
  node.data().set_parameters({{name, value}});
  node.postmaster().signal(SIGHUP);
  EXPECT_TRUE(eventually([&] { return node.sql("SHOW " + name) == value; }));
}

void give_up_after(Node& node, Duration limit) {
  node.settings.timing.local_timeout = limit;
  node.restart_agent();
}

struct HeldReplay {
  const char* name;
  const char* report;
  const char* change;
};

class LongQueries : public WithPostgres, public ::testing::WithParamInterface<HeldReplay> {
 protected:
  Connection hold_replay_back(Node& primary, Node& standby) const {
    set_and_reload(standby, "max_standby_streaming_delay", "-1");
    set_and_reload(standby, "max_standby_archive_delay", "-1");
    primary.insert(10);
    await_replay(standby, primary);
    Connection report = standby.connect_as_superuser();
    report.query_all(GetParam().report, host::Deadline(patience));
    primary.sql(GetParam().change);
    primary.sql("VACUUM (FREEZE) t");
    primary.insert();
    EXPECT_TRUE(eventually([&] { return replay_waits_for_a_query(standby); }));
    return report;
  }
};

TEST_P(LongQueries, AreEndedForAPromotionAndOtherSessionsStay) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  Connection bystander = standby.connect_as_superuser();
  Connection report = hold_replay_back(primary, standby);
  EXPECT_TRUE(eventually([&] { return standby.look().wal.received >= primary.look().wal.received; }));
  const int rows = primary.count();
  primary.signal_all(SIGKILL);

  standby.must(task::Detach{});
  EXPECT_TRUE(replay_waits_for_a_query(standby));
  standby.must(task::Promote{});
  EXPECT_EQ(standby.count(), rows);
  EXPECT_FALSE(still_answers(report));
  EXPECT_TRUE(still_answers(bystander));
}

INSTANTIATE_TEST_SUITE_P(Conflicts, LongQueries,
                         ::testing::Values(HeldReplay{"Snapshot", "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1",
                                                      "DELETE FROM t WHERE n = 1"},
                                           HeldReplay{"Lock", "BEGIN; SELECT count(*) FROM t",
                                                      "ALTER TABLE t ALTER n SET DEFAULT 1"},
                                           HeldReplay{"Pin", "BEGIN; DECLARE c CURSOR FOR SELECT * FROM t; FETCH c",
                                                      "BEGIN; INSERT INTO t VALUES (0); ROLLBACK"}),
                         [](const auto& test) { return test.param.name; });

TEST_F(Takeover, APreparationSaysHowFarTheCandidateIsBehind) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  give_up_after(primary, Duration{2000});
  standby.child("startup").signal(SIGSTOP);
  primary.insert();
  for (const std::string& sender_name : {standby.look().application_name, std::string()}) {
    const core::TaskResult result = primary.perform(task::PrepareHandover{standby.name(), sender_name});
    EXPECT_EQ(result.outcome, Outcome::failed);
    EXPECT_THAT(result.detail, HasSubstr("more to replay"));
  }
  standby.child("startup").signal(SIGCONT);
  primary.must(task::PrepareHandover{standby.name(), standby.look().application_name});
  EXPECT_EQ(standby.count(), 1);
}

TEST_F(Takeover, WhatIsWrittenDuringASlowPreparationGetsAnotherCheckpoint) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  give_up_after(primary, 10 * patience);
  const auto redo = [&] { return primary.data().control().redo; };
  const Lsn earlier = redo();
  standby.child("startup").signal(SIGSTOP);
  primary.insert();

  auto preparation = std::async([&] { return primary.perform(task::PrepareHandover{.candidate = standby.name()}); });
  EXPECT_TRUE(eventually([&] { return redo() > earlier; }));
  primary.insert();
  const Lsn written = parse_lsn(primary.sql("SELECT pg_current_wal_flush_lsn()")).value_or(Lsn{});
  EXPECT_EQ(preparation.wait_for(Duration{300}), std::future_status::timeout);
  standby.child("startup").signal(SIGCONT);

  EXPECT_EQ(preparation.get().outcome, Outcome::done);
  EXPECT_GE(redo(), written);
}

TEST_F(Takeover, AShutdownDoesNotWaitForTheCheckpointerToExit) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  // From version 15 the checkpointer writes this file as its last act, and nobody reads the pipe.
  ASSERT_EQ(::mkfifo((primary.data().path() / "pg_stat/pgstat.tmp").c_str(), 0600), 0);
  fs::permissions(primary.data().path() / "pg_stat/pgstat.tmp", fs::perms::all);

  // On an overloaded machine the standby can be too slow to confirm, so it gets more than one try.
  EXPECT_TRUE(eventually([&] {
    primary.must(task::StartPrimary{});
    primary.insert();
    await_replay(standby, primary);
    const std::string detail = primary.must(task::ShutDown{});
    primary.family().end();
    return detail.find("did not confirm") == std::string::npos;
  }));
  standby.must(task::AwaitLastRecord{primary.look().checkpoint});
}

TEST_F(Takeover, ASenderThatIsBlockedDoesNotHoldTheShutdownUp) {
  Node& primary = add_primary();
  Node& candidate = add_standby(primary);
  Node& frozen = add_standby(primary);
  set_and_reload(primary, "wal_sender_timeout", "0");
  frozen.child("walreceiver").signal(SIGSTOP);
  primary.sql("SELECT pg_logical_emit_message(true, 'x', repeat('x', 1000000)) FROM generate_series(1, 40)");

  primary.must(task::PrepareHandover{candidate.name(), candidate.look().application_name});
  primary.must(task::ShutDown{});
  candidate.must(task::AwaitLastRecord{primary.look().checkpoint});
}

TEST_F(Takeover, AnArchiveThatHangsIsGivenUpWithoutARestart) {
  Node& primary = add_primary();
  Node& candidate = add_standby(primary);
  Node& follower = add_standby(primary);
  const std::string command = "while :; do sleep 600; done # %f %p";
  // The primary writes WAL of its own accord, so the candidate is cut off last.
  for (Node* standby : {&follower, &candidate}) {
    await_replay(*standby, primary);
    set_and_reload(*standby, "restore_command", command);
    give_up_after(*standby, Duration{2000});
    standby->must(task::Detach{});
    EXPECT_EQ(standby->look().upstream_settings.restore_command, command);
  }
  const std::pair postmasters{candidate.postmaster().pid, follower.postmaster().pid};
  primary.signal_all(SIGKILL);

  candidate.must(task::Promote{});
  follower.must(task::Follow{candidate.name()});
  EXPECT_EQ(std::pair(candidate.postmaster().pid, follower.postmaster().pid), postmasters);
  EXPECT_EQ(candidate.data().parameters()["restore_command"], command);
  EXPECT_EQ(follower.data().parameters()["restore_command"], command);
}

TEST_F(Takeover, APromotionLeavesNoCopyOfRestoreCommandAndNeedsNoSignalFile) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  standby.configure("restore_command = 'false'");
  standby.postmaster().signal(SIGHUP);
  EXPECT_TRUE(eventually([&] { return standby.sql("SHOW restore_command") == "false"; }));
  standby.data().remove("standby.signal");

  standby.must(task::Detach{});
  standby.must(task::Promote{});
  EXPECT_FALSE(standby.data().parameters().contains("restore_command"));
  EXPECT_EQ(standby.data().standby_signal(), StandbySignal::none);
}

TEST_F(Takeover, AStandbyThatCannotReloadIsPromotedOnlyWhereNoCommitWaitsForIt) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  give_up_after(standby, Duration{1000});
  standby.configure("shared_bufers = 1");
  primary.signal_all(SIGKILL);

  EXPECT_THAT(standby.perform(task::Detach{}).detail, HasSubstr("shared_bufers"));
  standby.must(task::Detach{.may_stay_attached = true});
  standby.must(task::Promote{});
  standby.insert();
}

TEST_F(Takeover, AFormerPrimaryThatFailsToStartNeverLooksWritable) {
  Node& old = add_primary();
  old.must(task::Fence{});
  old.configure("logging_collector = on");
  old.configure("log_directory = '/absent/log'");

  auto starts = std::async(std::launch::async, [&] {
    for (int attempt = 0; attempt < 10; ++attempt) {
      EXPECT_FALSE(old.pg_ctl({"start"}).succeeded());
    }
  });
  while (starts.wait_for(Duration{1}) != std::future_status::ready) {
    const core::Database database = old.look();
    EXPECT_TRUE(database.in_recovery) << database.error;
  }
}

TEST_F(Takeover, AnArchiveThatHungBeforehandCostsARestart) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  const fs::path begun = standby.folder() / "begun";
  set_and_reload(standby, "restore_command", fmt::format("touch {}; sleep 600", begun.string()));
  give_up_after(standby, Duration{2000});
  primary.insert();
  await_replay(standby, primary);
  primary.signal_all(SIGKILL);
  EXPECT_TRUE(eventually([&] { return fs::exists(begun); }));

  standby.must(task::Detach{});
  standby.must(task::Promote{});
  EXPECT_EQ(standby.count(), 1);
}

TEST_F(Takeover, AnArchiveThatHangsDoesNotKeepAFormerPrimaryFromRejoining) {
  Node& old = add_primary();
  Node& successor = add_standby(old);
  const core::UpstreamSettings borrowed = successor.look().upstream_settings;
  give_up_after(old, Duration{2000});
  old.configure("restore_command = 'sleep 600'");
  old.must(task::ShutDown{});
  successor.must(task::AwaitLastRecord{old.look().checkpoint});
  successor.must(task::Promote{});

  old.must(task::Rejoin{.primary = successor.name(), .borrowed = borrowed});
  EXPECT_TRUE(old.look().streaming);
  EXPECT_FALSE(old.data().parameters().contains("restore_command"));
}

TEST_F(Takeover, WalThatOnlyASlowArchiveHasIsReplayed) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  standby.must(task::Detach{});
  primary.insert(7);
  primary.sql("SELECT pg_switch_wal()");
  primary.signal_all(SIGKILL);
  // It fails in the way of ssh, which PostgreSQL would not survive.
  standby.data().set_parameters(
      {{"restore_command", fmt::format("sleep 0.2; cp {}/pg_wal/%f %p || exit 255", primary.data().path().string())}});
  standby.child("startup").signal(SIGSTOP);
  standby.postmaster().signal(SIGHUP);
  EXPECT_TRUE(eventually([&] { return !standby.sql("SHOW restore_command").empty(); }));
  standby.must(task::Detach{});
  EXPECT_TRUE(eventually([&] { return standby.sql("SHOW restore_command").starts_with(": efm-agent"); }));
  standby.child("startup").signal(SIGCONT);

  standby.must(task::Promote{});
  EXPECT_EQ(standby.count(), 7);
}

TEST_F(Takeover, TheDefaultsOfTheRoleDoNotBreakTheAgentsSessions) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  primary.sql("CREATE ROLE nobody; GRANT nobody TO efm");
  for (const char* setting :
       {"default_transaction_isolation = serializable", "default_transaction_read_only = on", "role = nobody",
        "statement_timeout = 1", "client_encoding = 'SJIS'", "local_preload_libraries = missing"}) {
    primary.sql(fmt::format("ALTER ROLE efm SET {}", setting));
  }
  await_replay(standby, primary);
  standby.restart_agent();
  primary.restart_agent();

  EXPECT_TRUE(standby.look().streaming) << standby.look().error;
  EXPECT_EQ(primary.must(task::PrepareHandover{.candidate = standby.name()}), "");
}

TEST_F(Takeover, AFormerPrimaryRejoinsAlthoughItsRolesAndItsConnectionStringAreOutOfDate) {
  Node& old = add_primary();
  Node& successor = add_standby(old);
  const core::UpstreamSettings borrowed = successor.look().upstream_settings;
  give_up_after(old, Duration{2000});
  old.data().set_parameters({{"primary_conninfo", "user=retired"}});
  old.sql("ALTER ROLE efm NOLOGIN");
  await_replay(successor, old);
  old.signal_all(SIGKILL);
  successor.sql("SELECT pg_promote()");
  successor.sql("ALTER ROLE efm LOGIN");
  successor.insert();

  // The agent can log in once the server has replayed the change.
  EXPECT_TRUE(eventually([&] {
    return old.perform(task::Rejoin{.primary = successor.name(), .borrowed = borrowed, .may_rewind = true}).outcome ==
           Outcome::done;
  }));
  await_replay(old, successor);
  EXPECT_EQ(old.count(), successor.count());
}

TEST_F(Takeover, ADetachedStandbyThatRefusesItsAgentGetsItsUpstreamBack) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  standby.look();
  primary.sql("ALTER ROLE efm NOLOGIN");
  await_replay(standby, primary);
  standby.must(task::Detach{});
  primary.sql("ALTER ROLE efm LOGIN");
  standby.restart_agent();
  EXPECT_EQ(standby.look().state, ServerState::refusing);
  EXPECT_TRUE(standby.look().detached);

  standby.must(task::Reattach{});
  EXPECT_FALSE(standby.look().detached);
  EXPECT_TRUE(standby.becomes(ServerState::running));
}

TEST_F(Takeover, AFailureQuotesTheLoggingCollector) {
  Node& node = add_node();
  node.configure("logging_collector = on\nlog_destination = csvlog");
  node.data().write("pg_hba.conf", "nonsense\n");
  EXPECT_THAT(node.perform(task::StartPrimary{}).detail, HasSubstr("could not load"));
}

TEST_F(Takeover, OtherWalOnTheSameTimelineTakesACloneThatKeepsTheOldData) {
  // Both begin as copies of one directory, as a restored snapshot does.
  Node& restored = add_primary();
  Node& primary = add_primary();
  restored.insert(3);
  restored.must(task::Fence{});
  primary.insert(1000);

  const core::TaskResult result = restored.perform(task::Rejoin{.primary = primary.name(), .may_rewind = true});
  EXPECT_EQ(result.outcome, Outcome::diverged);
  EXPECT_THAT(result.detail, HasSubstr("different WAL at the same position"));

  const std::string detail =
      restored.must(task::Rejoin{.primary = primary.name(), .may_rewind = true, .may_clone = true});
  EXPECT_THAT(detail, HasSubstr("only in the data files"));
  EXPECT_TRUE(fs::exists(restored.folder() / "data.before-clone/base"));
  await_replay(restored, primary);
  EXPECT_EQ(restored.count(), 1000);
}

TEST_F(Takeover, AStandbyDoesNotFollowAServerWithOtherWalBeforeItsPromotion) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  Node& restored = add_primary();
  Node& successor = add_standby(restored);
  primary.insert(3);
  primary.sql("SELECT pg_switch_wal()");
  await_replay(standby, primary);
  restored.insert(50000);
  await_replay(successor, restored);
  successor.must(task::Promote{});

  const core::TaskResult result = standby.perform(task::Follow{successor.name()});
  EXPECT_EQ(result.outcome, Outcome::diverged);
  EXPECT_THAT(result.detail, HasSubstr("different WAL at the same position"));
}

}  // namespace
}  // namespace efm::postgres::testing
