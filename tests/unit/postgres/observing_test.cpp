#include <fmt/core.h>
#include <unistd.h>

#include <csignal>
#include <mutex>

#include "host/loop/clock.h"
#include "postgres/client/prober.h"
#include "postgres/observe/monitor.h"
#include "unit/postgres/node.h"

namespace efm::postgres::testing {
namespace {

using Observing = WithPostgres;
using core::ProbeAnswer;

// Collects what a Monitor reports.
class Reports {
 public:
  explicit Reports(Node& node)
      : monitor_(node.server, [this](const core::Database& database, Instant began) {
          const std::lock_guard lock(mutex_);
          all_.emplace_back(database.state, began);
        }) {}

  void observe_now() { monitor_.observe_now(); }

  // When the look began that is the first, since the last call, to report `state`.
  Instant await(ServerState state) {
    Instant began;
    EXPECT_TRUE(eventually([&] {
      const std::lock_guard lock(mutex_);
      while (next_ < all_.size()) {
        began = all_[next_].second;
        if (all_[next_++].first == state) {
          return true;
        }
      }
      return false;
    }));
    return began;
  }

 private:
  std::mutex mutex_;
  std::vector<std::pair<ServerState, Instant>> all_;
  std::size_t next_ = 0;
  Monitor monitor_;
};

ProbeAnswer probe_once(const config::Settings& settings, const NodeName& node, Duration limit = patience) {
  return Prober(settings, node).probe(host::Deadline(limit)).answer;
}

TEST_F(Observing, APrimaryAndItsStandby) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  primary.sql("SELECT pg_create_physical_replication_slot('backups', true)");
  primary.insert();
  await_replay(standby, primary);

  const core::Database sender = primary.look();
  EXPECT_EQ(sender.state, ServerState::running) << sender.error;
  EXPECT_FALSE(sender.in_recovery);
  EXPECT_EQ(std::to_string(sender.system_id), primary.sql("SELECT system_identifier FROM pg_control_system()"));
  EXPECT_EQ(to_string(sender.checkpoint), primary.sql("SELECT checkpoint_lsn FROM pg_control_checkpoint()"));
  EXPECT_EQ(sender.wal.timeline, 1U);
  EXPECT_EQ(sender.application_name, "db1");
  EXPECT_EQ(sender.senders.at(0).application_name, "db2");
  EXPECT_TRUE(sender.physical_slots.contains("backups"));

  const core::Database receiver = standby.look();
  EXPECT_TRUE(receiver.in_recovery && receiver.streaming);
  EXPECT_FALSE(receiver.detached || receiver.marked || receiver.delayed || receiver.replay_paused);
  EXPECT_EQ(receiver.upstream, primary.name());
  EXPECT_THAT(receiver.upstream_settings.conninfo, HasSubstr("user=replicator"));

  EXPECT_EQ(probe_once(standby.settings, primary.name()), ProbeAnswer::writable);
  const core::ProbeResult result = Prober(primary.settings, standby.name()).probe(host::Deadline(patience));
  EXPECT_EQ(result.answer, ProbeAnswer::read_only);
  EXPECT_GE(result.replayed, receiver.wal.replayed);
}

TEST_F(Observing, AStopIsToldFromACrashAndFromALostDirectory) {
  Node& node = add_node();
  EXPECT_EQ(node.look().state, ServerState::stopped);
  EXPECT_EQ(probe_once(node.settings, node.name()), ProbeAnswer::none);
  node.start();
  EXPECT_EQ(node.look().state, ServerState::running);

  ASSERT_EQ(::chown(node.data().path().c_str(), 0, 0), 0);
  EXPECT_EQ(node.look().state, ServerState::running);
  node.signal_all(SIGKILL);
  EXPECT_TRUE(node.becomes(ServerState::crashed));
  EXPECT_THAT(node.look().error, HasSubstr("Permission denied"));
  EXPECT_THAT(node.must(task::Fence{}), HasSubstr("standby.signal may be missing"));
}

TEST_F(Observing, AStalePidFileThatNamesAnotherServerIsIgnored) {
  Node& other = add_primary();
  Node& node = add_node();
  node.data().write("postmaster.pid", other.data().read("postmaster.pid").value_or(""));
  EXPECT_EQ(node.look().state, ServerState::stopped);
  node.must(task::Fence{});
  node.must(task::StartPrimary{});
  EXPECT_EQ(node.look().state, ServerState::running);
  EXPECT_EQ(other.look().state, ServerState::running);
}

TEST_F(Observing, AWrongPasswordIsARefusalAndIsFetchedAgain) {
  Node& node = add_primary();
  const fs::path script = node.folder() / "password";
  node.write_script(script, "echo wrong");
  node.settings.database.password.script = {script};
  node.restart_agent();
  const core::Database refused = node.look();
  EXPECT_EQ(refused.state, ServerState::refusing);
  EXPECT_THAT(refused.error, HasSubstr("password authentication failed"));
  EXPECT_EQ(probe_once(node.settings, node.name()), ProbeAnswer::error);

  node.write_script(script, "echo \"it's secret\"");
  EXPECT_TRUE(node.becomes(ServerState::running));
}

TEST_F(Observing, TroubleOnTheProbingSideIsAnError) {
  Node& node = add_primary();
  config::Settings without_password = node.settings;
  without_password.database.passfile = node.folder() / "none";
  EXPECT_EQ(probe_once(without_password, node.name()), ProbeAnswer::error);
  config::Settings without_tls = node.settings;
  without_tls.database.sslmode = "verify-full";
  EXPECT_EQ(probe_once(without_tls, node.name()), ProbeAnswer::error);
}

TEST_F(Observing, AProbeWithoutAPasswordSaysNothingAboutTheServer) {
  Node& node = add_node();
  config::Settings settings = node.settings;
  settings.database.password.script = {"/bin/false"};
  EXPECT_EQ(probe_once(settings, node.name(), Duration{500}), ProbeAnswer::untested);
}

TEST_F(Observing, AFullServerAnswersOnTheKeptConnectionAndRefusesANewOne) {
  Node& node = add_node();
  node.configure("max_connections = 2\nsuperuser_reserved_connections = 0");
  node.start();
  EXPECT_EQ(node.look().state, ServerState::running);
  const Connection client = node.connect_as_superuser();
  EXPECT_EQ(node.look().state, ServerState::running);
  EXPECT_EQ(Server(node.settings).observe(host::Deadline(patience)).state, ServerState::refusing);
  EXPECT_EQ(probe_once(node.settings, node.name()), ProbeAnswer::error);
}

TEST_F(Observing, TheSocketAloneIsEnoughAndAMissingGrantIsNamed) {
  Node& node = add_node();
  node.data().write("pg_hba.conf", "local all postgres trust\nlocal all efm scram-sha-256\n");
  node.start();
  EXPECT_EQ(node.look().state, ServerState::running);
  node.sql("REVOKE pg_read_all_stats FROM efm");
  EXPECT_THAT(node.look().error, HasSubstr("grant it pg_read_all_stats"));
}

TEST_F(Observing, ASmartShutdownIsSeenAndNotHeldUp) {
  Node& node = add_primary();
  EXPECT_EQ(node.look().state, ServerState::running);
  {
    const Connection client = node.connect_as_superuser();
    node.postmaster().signal(SIGTERM);
    EXPECT_TRUE(node.becomes(ServerState::stopping));
    EXPECT_EQ(probe_once(node.settings, node.name()), ProbeAnswer::transitional);
  }
  EXPECT_TRUE(node.becomes(ServerState::stopped));
}

TEST_F(Observing, TheMonitorReportsASlowLookAndThenItsAnswer) {
  Node& node = add_primary();
  node.settings.timing.local_period = Duration{50};
  node.restart_agent();
  Reports reports(node);
  reports.await(ServerState::running);

  const Process backend = node.child("efm");
  backend.signal(SIGSTOP);
  reports.await(ServerState::unresponsive);
  EXPECT_EQ(node.look().state, ServerState::running);
  backend.signal(SIGCONT);
  reports.await(ServerState::running);

  node.signal_all(SIGSTOP);
  reports.await(ServerState::unresponsive);
  EXPECT_FALSE(node.look().in_recovery);
  EXPECT_EQ(probe_once(node.settings, node.name(), Duration{100}), ProbeAnswer::none);
}

TEST_F(Observing, TheMonitorDoesNotWaitForItsPeriodToSeeACrash) {
  Node& node = add_primary();
  node.settings.timing.local_period = std::chrono::hours{1};
  node.restart_agent();
  Reports reports(node);
  reports.await(ServerState::running);
  const Instant asked = host::now();
  reports.observe_now();
  EXPECT_GE(reports.await(ServerState::running), asked);
  node.signal_all(SIGKILL);
  reports.await(ServerState::crashed);
}

}  // namespace
}  // namespace efm::postgres::testing
