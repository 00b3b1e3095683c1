#include <fmt/core.h>

#include <csignal>
#include <future>

#include "host/files/files.h"
#include "postgres/files/held_limits.h"
#include "unit/postgres/node.h"

namespace efm::postgres::testing {
namespace {

using Lifecycle = WithPostgres;

bool has_no_processes(const Node& node) {
  const std::vector<Process> members = node.family().members();
  return std::all_of(members.begin(), members.end(), [](const Process& process) { return process.is_doomed; });
}

TEST_F(Lifecycle, AStandbyStartsWithTheLimitsOfItsControlFileWhereverTheyWereLowered) {
  Node& node = add_primary();
  const std::string connections = node.sql("SHOW max_connections");
  node.must(task::ShutDown{});
  node.configure("max_worker_processes = 1");
  node.data().set_parameters({{"max_connections", "9"}});
  const Parameters before = node.data().parameters();
  node.data().write("postmaster.opts", node.data().last_run().program.string() + R"( "--max_wal_senders=1")");

  node.must(task::StartStandby{});
  EXPECT_EQ(node.sql("SHOW max_connections"), connections);
  EXPECT_EQ(node.data().parameters(), before);
  EXPECT_TRUE(eventually([&] { return node.look().configuration.pending_restart.contains("max_connections"); }));

  node.must(task::StartPrimary{});
  EXPECT_EQ(node.sql("SHOW max_connections"), "9");
  EXPECT_EQ(node.sql("SHOW max_wal_senders"), "1");
}

TEST(HeldLimits, AnotherAgentPutsThemBackUnlessTheDbaHasSetThemSince) {
  const std::string held =
      with_held_limits("max_connections = 50\n", {{"max_connections", "100"}, {"max_wal_senders", "10"}});
  EXPECT_EQ(parse_parameters(without_held_limits(held)), (Parameters{{"max_connections", "50"}}));
  EXPECT_EQ(parse_parameters(without_held_limits(with_parameters(held, {{"max_connections", "70"}}))),
            (Parameters{{"max_connections", "70"}}));
}

TEST_F(Lifecycle, AFencedPrimaryStartsInRecoveryUntilTheMarkIsLifted) {
  Node& node = add_node();
  ASSERT_TRUE(node.pg_ctl({"start", "-o", "-c \"cluster_name=it's mine\""}).succeeded());
  node.insert();
  node.signal_all(SIGSTOP);
  node.must(task::Fence{});
  EXPECT_TRUE(has_no_processes(node));
  const core::Database fenced = node.look();
  EXPECT_EQ(fenced.state, ServerState::crashed);
  EXPECT_TRUE(fenced.marked && fenced.in_recovery);

  node.must(task::StartStandby{});
  EXPECT_EQ(node.sql("SELECT pg_is_in_recovery()"), "t");
  node.must(task::StartPrimary{});
  node.must(task::StartPrimary{});
  node.insert();
  EXPECT_EQ(node.count(), 2);
  EXPECT_EQ(node.sql("SHOW cluster_name"), "it's mine");
  EXPECT_EQ(node.look().wal.timeline, 1U);
  EXPECT_FALSE(node.look().marked);
}

TEST_F(Lifecycle, TheFolderForStatisticsIsMadeByTheOwnerAndNeverByRoot) {
  Node& node = add_node();
  const fs::path statistics = node.folder() / "statistics";
  node.configure(fmt::format("stats_temp_directory = '{}'", statistics.string()));
  const config::Settings proper = node.settings;

  if (host::is_root()) {
    node.settings.database.service_owner = "root";
    node.restart_agent();
    EXPECT_EQ(node.perform(task::StartPrimary{}).outcome, Outcome::failed);
    EXPECT_FALSE(fs::exists(statistics));
  }

  node.settings = proper;
  node.restart_agent();
  // From version 15 on the server refuses the setting, so the start's outcome says nothing.
  node.perform(task::StartPrimary{});
  ASSERT_TRUE(fs::exists(statistics));
  EXPECT_EQ(host::owner_of(statistics).uid, host::owner_of(node.data().path()).uid);
}

TEST_F(Lifecycle, FenceEndsTheOrphansOfADeadPostmaster) {
  Node& node = add_primary();
  const Connection client = node.connect_as_superuser();
  node.signal_all(SIGSTOP);
  node.postmaster().signal(SIGKILL);
  EXPECT_TRUE(node.becomes(ServerState::crashed));
  ASSERT_FALSE(has_no_processes(node));
  node.restart_agent();
  node.must(task::Fence{});
  EXPECT_TRUE(has_no_processes(node));
}

TEST_F(Lifecycle, FenceLeavesAStandbyAStandbyAndWithdrawsAPromotion) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  standby.signal_all(SIGSTOP);
  standby.data().request_promotion();
  standby.must(task::Fence{});
  EXPECT_FALSE(standby.data().read("promote"));
  EXPECT_FALSE(standby.look().marked);
  EXPECT_THAT(standby.perform(task::StartPrimary{}).detail, HasSubstr("this is a standby"));
  standby.must(task::StartStandby{});
  EXPECT_TRUE(eventually([&] { return standby.look().streaming; }));
  EXPECT_EQ(primary.perform(task::StartStandby{}).outcome, Outcome::failed);
}

TEST_F(Lifecycle, AStartThatIsFencedAtAnyMomentLeavesNothingRunning) {
  Node& node = add_node();
  for (const int delay : {0, 1, 3, 6, 10, 15, 25, 40, 80}) {
    std::stop_source stop;
    auto start = std::async([&] { return node.server.perform(task::StartPrimary{}, stop.get_token()); });
    start.wait_for(Duration{delay});
    stop.request_stop();
    node.must(task::Fence{});
    EXPECT_TRUE(has_no_processes(node)) << delay;
    start.get();
    EXPECT_TRUE(has_no_processes(node)) << delay;
    EXPECT_TRUE(node.look().marked) << delay;
  }
}

TEST_F(Lifecycle, AFailedStartQuotesTheLogAndLeavesTheMark) {
  Node& node = add_node();
  node.configure("shared_preload_libraries = 'missing'");
  const core::TaskResult result = node.perform(task::StartPrimary{});
  EXPECT_EQ(result.outcome, Outcome::failed);
  EXPECT_THAT(result.detail, HasSubstr("could not access file \"missing\""));
  EXPECT_TRUE(node.look().marked);
}

TEST_F(Lifecycle, AServiceIsStartedAndStoppedThroughSystemctl) {
  Node& node = add_node();
  const fs::path calls = node.folder() / "calls";
  node.write_script(
      node.folder() / "systemctl",
      fmt::format("echo \"$*\" >> {}\ncd /\n[ $2 = stop ] || exec setpriv --reuid postgres --regid postgres "
                  "--init-groups /usr/lib/postgresql/15/bin/pg_ctl start -D {} -l /dev/null",
                  calls.string(), node.data().path().string()));
  const std::string path = std::getenv("PATH");
  ::setenv("PATH", fmt::format("{}:{}", node.folder().string(), path).c_str(), 1);
  node.settings.database.service_name = "postgresql@15-main";
  node.restart_agent();
  EXPECT_EQ(node.perform(task::Fence{}).outcome, Outcome::done);
  EXPECT_EQ(node.perform(task::StartPrimary{}).outcome, Outcome::done);
  ::setenv("PATH", path.c_str(), 1);
  EXPECT_EQ(host::read_file(calls),
            "--no-ask-password stop --no-block -- postgresql@15-main\n"
            "--no-ask-password restart -- postgresql@15-main\n");
  EXPECT_EQ(node.look().state, ServerState::running);
}

TEST_F(Lifecycle, SynchronousStandbysAreSetAndABadValueIsTakenBack) {
  Node& node = add_node();
  node.must(task::SetSynchronousStandbys{"a"});
  node.start();
  EXPECT_EQ(node.look().synchronous_standby_names, "a");
  const std::string value = R"(ANY 1 ("it's", "b\c"))";
  node.must(task::SetSynchronousStandbys{value});
  EXPECT_EQ(node.sql("SHOW synchronous_standby_names"), value);

  node.settings.timing.local_timeout = Duration{2000};
  node.server.reconfigure(node.settings);
  EXPECT_EQ(node.perform(task::SetSynchronousStandbys{"ANY ("}).outcome, Outcome::failed);
  EXPECT_EQ(node.data().parameters().at("synchronous_standby_names"), value);
}

struct Leftover {
  std::string name;
  std::string file;  // Relative to the data directory. Without one, the text is the server's options.
  std::string text;
};

class Demotion : public WithPostgres, public ::testing::WithParamInterface<Leftover> {};

// A standby has looked for a target and a trigger by the time that it waits for more WAL.
bool waits_for_wal(const Node& node) {
  return eventually([&] {
           return node.sql(
                      "SELECT NOT pg_is_in_recovery() OR EXISTS (SELECT FROM pg_stat_activity"
                      " WHERE wait_event IN ('RecoveryRetrieveRetryInterval', 'RecoveryPause'))") == "t";
         }) &&
         node.sql("SELECT pg_is_in_recovery() AND NOT pg_is_wal_replay_paused()") == "t";
}

TEST_P(Demotion, AMarkedServerStaysAStandbyWhoeverStartsIt) {
  Node& node = add_node();
  const Leftover& leftover = GetParam();
  node.configure("include_dir 'conf.d'\ninclude_if_exists = 'missing.conf'");
  host::make_directories(node.data().path() / "conf.d", {.mode = 0700, .owner = node.data().owner()});
  node.data().write("conf.d/a.conf", "include '../../nested.conf'");
  node.data().write("../nested.conf", "");
  node.data().write("trigger", "");
  if (!leftover.file.empty()) {
    node.data().write(leftover.file, node.data().read(leftover.file).value_or("") + leftover.text);
  }
  ASSERT_TRUE(node.pg_ctl({"start", "-o", leftover.file.empty() ? leftover.text : "-F"}).succeeded());
  node.insert();

  node.must(task::ShutDown{});
  ASSERT_TRUE(eventually([&] { return has_no_processes(node); }));
  ASSERT_TRUE(node.pg_ctl({"restart"}).succeeded());
  EXPECT_TRUE(waits_for_wal(node));
  node.must(task::Fence{});
  node.must(task::StartStandby{});
  EXPECT_TRUE(waits_for_wal(node));

  node.must(task::StartPrimary{});
  node.insert();
  EXPECT_EQ(node.look().wal.timeline, 1U);
}

INSTANTIATE_TEST_SUITE_P(
    Leftovers, Demotion,
    ::testing::Values(
        Leftover{"AutoConf", "postgresql.auto.conf", "recovery_target = immediate\nrecovery_target_action = promote"},
        Leftover{"Include", "../nested.conf", "Recovery_Target_LSN '0/1'\nrecovery_target_action = 'shutdown'\n"},
        Leftover{"Trigger", "postgresql.conf", "promote_trigger_file = 'trigger'\n"},
        Leftover{"Timeline", "postgresql.conf", "recovery_target_timeline = 7\nhot_standby = f\n"},
        Leftover{"Options", "", "-c recovery_target=immediate --recovery-target-action=promote"}),
    [](const auto& leftover) { return leftover.param.name; });

TEST_F(Lifecycle, TheMarkWritesNoSettingsUnlessItMustAndSparesAStandbysTarget) {
  Node& node = add_node();
  const std::optional<std::string> before = node.data().read("postgresql.auto.conf");
  node.data().mark();
  EXPECT_EQ(node.data().read("postgresql.auto.conf"), before);

  node.data().make_standby();
  node.configure("recovery_target_name = 'before the mistake'\nrecovery_target_action = promote");
  node.data().mark();
  EXPECT_EQ(node.data().parameters(), (Parameters{{"recovery_target_action", "pause"}}));
}

TEST_F(Lifecycle, TheMarkCommentsASettingOutIfItCannotAddAnOverride) {
  Node& node = add_node();
  node.configure("promote_trigger_file = 'trigger'");
  fs::permissions(node.data().path() / "postgresql.auto.conf", fs::perms::owner_read);
  node.data().mark();
  EXPECT_FALSE(parse_parameters(node.data().read("postgresql.conf").value_or("")).contains("promote_trigger_file"));
}

TEST_F(Lifecycle, AServiceWhoseOptionsWouldPromoteItIsNotStarted) {
  Node& node = add_node();
  node.data().write("postmaster.opts", R"(postgres "-c" "recovery_target_action=promote")");
  node.data().mark();
  node.settings.database.service_name = "postgresql";
  node.restart_agent();
  EXPECT_THAT(node.perform(task::StartStandby{}).detail, HasSubstr("command line sets recovery_target_action"));
}

TEST_F(Lifecycle, ABackupLabelIsRetiredOnlyFromAPrimaryThatWasShutDown) {
  Node& stopped = add_node();
  Node& restored = add_primary();
  restored.must(task::Fence{});
  for (const Node* node : {&stopped, &restored}) {
    node->data().write("backup_label", "START WAL LOCATION: 0/100028");
    node->data().make_standby();
  }
  EXPECT_FALSE(stopped.data().read("backup_label"));
  EXPECT_TRUE(restored.data().read("backup_label"));
}

}  // namespace
}  // namespace efm::postgres::testing
