// A look notices when a standby leaves its primary's history, or is about to.
#include <fmt/core.h>

#include <csignal>

#include "unit/postgres/snapshot.h"

namespace efm::postgres::testing {
namespace {

class History : public WithPostgres {
 protected:
  Node& add_eager_standby(Node& upstream) {
    Node& standby = add_standby(upstream);
    standby.sql("ALTER SYSTEM SET wal_retrieve_retry_interval = '20ms'");
    standby.sql("SELECT pg_reload_conf()");
    return standby;
  }

  // Every look of await_replay() takes a sample, and a finding would stay.
  static void replicate_rounds(Node& standby, Node& primary, const std::string& statements) {
    for (int round = 0; round < 10; ++round) {
      primary.insert(500);
      primary.sql(statements);
      await_replay(standby, primary);
    }
    EXPECT_FALSE(standby.look().wal_overwritten) << statements;
  }
};

TEST_F(History, OtherWalAtPositionsThatWereReplayedIsNoticed) {
  Node& primary = add_primary();
  Node& standby = add_eager_standby(primary);
  primary.sql("SELECT pg_switch_wal()");
  primary.insert();
  take_snapshot(primary);
  primary.insert(100);
  await_replay(standby, primary);
  crash_server(primary);
  EXPECT_FALSE(standby.look().wal_overwritten);

  restore_snapshot(primary);
  primary.start();
  primary.insert(1000);

  EXPECT_TRUE(eventually([&] { return standby.look().wal_overwritten; }));
}

TEST_F(History, LoadReconnectsAndACrashOfThePrimaryOverwriteNothing) {
  Node& primary = add_primary();
  Node& standby = add_eager_standby(primary);

  replicate_rounds(standby, primary, "SELECT pg_logical_emit_message(true, 'test', repeat('x', 300000))");
  replicate_rounds(standby, primary, "SELECT pg_switch_wal()");
  replicate_rounds(standby, primary, "SELECT pg_terminate_backend(pid) FROM pg_stat_replication");
  crash_server(primary);
  primary.start();
  replicate_rounds(standby, primary, "CHECKPOINT");
}

TEST_F(History, ASwitchOfTimelinesOverwritesNothing) {
  Node& primary = add_primary();
  Node& successor = add_standby(primary);
  Node& follower = add_eager_standby(successor);
  replicate_rounds(follower, primary, "SELECT 1");
  crash_server(primary);

  ASSERT_TRUE(successor.pg_ctl({"promote"}).succeeded());

  replicate_rounds(follower, successor, "SELECT 1");
  EXPECT_EQ(follower.look().wal.timeline, 2U);
}

TEST_F(History, ARequestToPromoteShowsUntilRecoveryHasEnded) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  EXPECT_FALSE(standby.look().promoting);
  const Process startup = standby.child("startup");
  startup.signal(SIGSTOP);

  ASSERT_TRUE(standby.pg_ctl({"promote", "--no-wait"}).succeeded());

  EXPECT_TRUE(standby.look().promoting);
  startup.signal(SIGCONT);
  EXPECT_TRUE(eventually([&] { return core::is_running_primary(standby.look()); }));
  EXPECT_FALSE(standby.look().promoting);
}

TEST_F(History, APromotionWhoseRequestIsGoneShowsToAnAgentThatNeverSawIt) {
  Node& node = add_primary();
  node.sql("GRANT EXECUTE ON FUNCTION pg_wal_replay_resume() TO efm");
  ASSERT_TRUE(node.pg_ctl({"stop"}).succeeded());
  const fs::path reached = node.folder() / "reached";
  node.configure(fmt::format("recovery_end_command = 'touch {}; sleep 600'", reached.string()));
  node.data().write("standby.signal", "");
  node.start();
  node.sql("SELECT pg_wal_replay_pause()");
  EXPECT_FALSE(node.look().promoting);
  EXPECT_TRUE(node.look().replay_paused) << "asking must not resume the replay";
  node.sql("SELECT pg_wal_replay_resume()");
  EXPECT_FALSE(node.look().promoting);

  ASSERT_TRUE(node.pg_ctl({"promote", "--no-wait"}).succeeded());
  ASSERT_TRUE(eventually([&] { return fs::exists(reached); }));

  ASSERT_FALSE(node.data().read("promote"));
  node.restart_agent();
  EXPECT_TRUE(node.look().promoting);
  crash_server(node);
  EXPECT_FALSE(node.look().promoting);
}

}  // namespace
}  // namespace efm::postgres::testing
