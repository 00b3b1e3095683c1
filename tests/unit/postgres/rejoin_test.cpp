#include <fmt/core.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <future>

#include "host/files/files.h"
#include "postgres/files/state_file.h"
#include "postgres/rejoin/backup_tool.h"
#include "postgres/rejoin/configuration_copy.h"
#include "unit/postgres/node.h"

namespace efm::postgres::testing {
namespace {

class Rejoining : public WithPostgres {
 protected:
  // Leaves `old` fenced, with three commits that the promoted `successor` lacks.
  static void fail_over(Node& old, Node& successor) {
    old.insert();
    await_replay(successor, old);
    successor.must(task::Detach{});
    for (int commit = 0; commit < 3; ++commit) {
      old.insert(10);
    }
    old.must(task::Fence{});
    successor.must(task::Promote{});
    successor.insert(100);
  }

  static void expect_standby_of(Node& standby, Node& primary) {
    primary.insert();
    await_replay(standby, primary);
    EXPECT_EQ(standby.count(), primary.count());
    const core::Database database = standby.look();
    EXPECT_TRUE(database.in_recovery && database.streaming);
    EXPECT_FALSE(database.marked || database.rebuilding);
    EXPECT_EQ(database.application_name, standby.settings.database.application_name);
    EXPECT_EQ(standby.sql("SHOW listen_addresses"), standby.name());
    EXPECT_EQ(standby.sql("SHOW recovery_target_timeline"), "latest");
  }

  static void switch_over(Node& old, Node& successor) {
    old.must(task::PrepareHandover{.candidate = successor.name()});
    old.must(task::ShutDown{});
    const core::Database stopped = old.look();
    EXPECT_EQ(stopped.state, ServerState::stopped);
    EXPECT_TRUE(stopped.marked);
    successor.must(task::AwaitLastRecord{stopped.checkpoint});
    successor.must(task::Promote{});
  }

  static void recycle_wal(const Node& node) {
    for (int round = 0; round < 4; ++round) {
      node.insert();
      node.sql("SELECT pg_switch_wal(); CHECKPOINT");
    }
  }

  static void make_folder(const Node& node, const fs::path& folder, mode_t mode = 0700) {
    host::make_directories(folder, {.mode = mode, .owner = node.data().owner()});
  }

  // What a site keeps in and around a stopped node's data. Nobody may enter lost+found.
  static void furnish(const Node& node) {
    const DataDirectory data = node.data();
    const fs::path wal = node.folder() / "wal";
    fs::rename(data.path() / "pg_wal", wal);
    fs::create_directory_symlink("../wal", data.path() / "pg_wal");
    make_folder(node, wal / "lost+found", 0);
    make_folder(node, data.path() / "lost+found", 0);
    make_folder(node, data.path() / "pg_log");
    data.write("pg_log/server.log", node.name());
    host::write_file_durably(data.path() / "server.key", node.name(), {.mode = 0400, .owner = data.owner()});
    data.write("../certificate", node.name());
    fs::create_symlink("../certificate", data.path() / "server.crt");
  }

  static void expect_furnished(const Node& node) {
    const DataDirectory data = node.data();
    for (const char* name : {"pg_log/server.log", "server.key", "server.crt"}) {
      EXPECT_EQ(data.read(name), node.name()) << name;
    }
    EXPECT_TRUE(fs::is_symlink(data.path() / "server.crt"));
    EXPECT_EQ(fs::canonical(data.path() / "pg_wal"), node.folder() / "wal");
    EXPECT_TRUE(fs::exists(node.folder() / "wal/lost+found"));
    EXPECT_FALSE(fs::exists(data.path() / "efm-clone") || fs::exists(node.folder() / "wal/efm-clone"));
  }

  // Gives a stopped primary and its stopped standby a tablespace at `location`, which is relative to each one's data.
  static void add_tablespace(const Node& primary, const Node& standby, const std::string& name,
                             const fs::path& location) {
    const fs::path folder = (primary.data().path() / location).lexically_normal();
    make_folder(primary, folder);
    primary.start();
    primary.sql(fmt::format("CREATE TABLESPACE {} LOCATION '{}'", name, folder.string()));
    primary.sql(fmt::format("CREATE TABLE {0} TABLESPACE {0} AS SELECT 1 n", name));
    const std::string oid = primary.sql(fmt::format("SELECT oid FROM pg_tablespace WHERE spcname = '{}'", name));
    ASSERT_TRUE(primary.pg_ctl({"stop"}).succeeded());
    const fs::path own = (standby.data().path() / location).lexically_normal();
    fs::create_directory_symlink(own, standby.data().path() / "pg_tblspc" / oid);
  }

  // Two servers on one machine cannot replay the creation of a tablespace, so the standby is made by copying.
  static void pair_with_tablespaces(const Node& primary, const Node& standby) {
    add_tablespace(primary, standby, "outside", "../outside");
    add_tablespace(primary, standby, "inside", "inside");
    for (const char* name : {"base", "global", "pg_wal", "pg_xact"}) {
      ASSERT_TRUE(run_as_postgres({"/bin/cp", "-a", primary.data().path() / name, standby.data().path()}).succeeded());
    }
    for (const fs::path& location : {fs::path("../outside"), fs::path("inside")}) {
      ASSERT_TRUE(
          run_as_postgres({"/bin/cp", "-aT", primary.data().path() / location, standby.data().path() / location})
              .succeeded());
    }
    standby.make_standby_of(primary);
  }

  // Has the node use PostgreSQL's programs, but `script` in place of `program`.
  static void replace_program(Node& node, const std::string& program, const std::string& script) {
    const fs::path bin = node.folder() / "bin";
    host::make_directories(bin, {.mode = 0755, .owner = node.data().owner()});
    for (const fs::directory_entry& entry : fs::directory_iterator("/usr/lib/postgresql/15/bin")) {
      fs::create_symlink(entry.path(), bin / entry.path().filename());
    }
    node.write_script(bin / program, fmt::format("real=/usr/lib/postgresql/15/bin/{}\n{}", program, script));
    node.settings.database.bin_dir = bin;
    node.restart_agent();
  }

  // A tool whose one backup is of `server` as it is now. It notes what it finds in its folder.
  static void use_backup_tool(Node& node, const Node& server) {
    const std::string folder = node.folder();
    ASSERT_TRUE(run_as_postgres({"pg_basebackup", "-D", folder + "/backup", "-c", "fast", "-d",
                                 fmt::format("host={} port={} user=replicator password=other", server.name(),
                                             server.settings.database.port)})
                    .succeeded());
    node.write_script(folder + "/tool", fmt::format("ls $1 >{0}/found; test ! -e {0}/broken || exit 1\n"
                                                    "rm -rf $1/*; cp -aT {0}/backup $1",
                                                    folder));
    node.settings.clone = {.script = {folder + "/tool", "%d"}, .script_takes_delta = true};
    node.restart_agent();
  }

  // Stops the task once its program has done all its work, which is when the directory looks most like a whole one.
  static void interrupt_at_the_end(Node& node, const std::string& program, const core::Task& task) {
    const fs::path sign = node.folder() / "finished";
    replace_program(node, program, fmt::format("$real \"$@\"; touch {}; sleep 600", sign.string()));
    std::stop_source stop;
    auto work = std::async([&] { return node.server.perform(task, stop.get_token()); });
    EXPECT_TRUE(eventually([&] { return fs::exists(sign); }));
    stop.request_stop();
    EXPECT_EQ(work.get().outcome, Outcome::failed);

    node.settings.database.bin_dir.clear();
    node.restart_agent();
    EXPECT_TRUE(node.look().rebuilding);
    EXPECT_FALSE(node.pg_ctl({"start"}).succeeded());
    EXPECT_EQ(node.perform(task::StartPrimary{}).outcome, Outcome::failed);
  }
};

TEST_F(Rejoining, ASwitchoverAndItsReturnNeedNoRewind) {
  Node& first = add_primary();
  Node& second = add_standby(first);
  switch_over(first, second);
  first.must(task::Rejoin{.primary = second.name(), .borrowed = second.look().upstream_settings});
  expect_standby_of(first, second);
  EXPECT_THAT(first.sql("SHOW primary_conninfo"), HasSubstr("user=replicator"));
  switch_over(second, first);
  second.must(task::Rejoin{.primary = first.name()});
  expect_standby_of(second, first);
  EXPECT_EQ(second.look().wal.timeline, 3U);
}

TEST_F(Rejoining, AHungArchiverHoldsNoSwitchoverUpAndItsSegmentsAreArchivedLater) {
  Node& first = add_node();
  const std::string folder = first.folder();
  first.configure(
      fmt::format("archive_mode = on\narchive_command = 'test -e {0}/works || sleep 600; cp %p {0}'", folder));
  first.start();
  Node& second = add_standby(first);
  first.insert();
  switch_over(first, second);
  const std::vector<std::string> pending = first.data().unarchived();
  ASSERT_FALSE(pending.empty());

  first.must(task::Fence{});
  first.data().write("../works", "");
  first.must(task::Rejoin{.primary = second.name()});
  expect_standby_of(first, second);
  EXPECT_TRUE(fs::exists(first.folder() / pending.back()));
}

TEST_F(Rejoining, ADivergedPrimaryIsRewoundOnlyIfAllowedAndItsCommitsAreSaved) {
  Node& old = add_primary();
  Node& successor = add_standby(old);
  old.data().set_parameters({{"work_mem", "7MB"}});
  fail_over(old, successor);
  EXPECT_EQ(old.perform(task::Rejoin{.primary = successor.name()}).outcome, Outcome::diverged);
  EXPECT_TRUE(old.look().marked);

  const std::string detail = old.must(task::Rejoin{.primary = successor.name(), .may_rewind = true});
  EXPECT_THAT(detail, HasSubstr("holds 3 commits"));
  EXPECT_THAT(detail, HasSubstr("rewound"));
  const fs::path save = *fs::directory_iterator(old.folder() / "state/diverged-wal");
  EXPECT_THAT(detail, HasSubstr(save.string()));
  EXPECT_FALSE(fs::is_empty(save));
  expect_standby_of(old, successor);
  EXPECT_EQ(old.sql("SHOW work_mem"), "7MB");
}

TEST_F(Rejoining, ACrashedPrimaryThatHasNotDivergedJustFollows) {
  Node& old = add_primary();
  Node& successor = add_standby(old);
  old.must(task::Fence{});
  // With all of its WAL, whatever was still on the way.
  successor.must(task::Fence{});
  ASSERT_TRUE(run_as_postgres({"/bin/cp", "-a", old.data().path() / "pg_wal", successor.data().path()}).succeeded());
  successor.must(task::StartStandby{});
  successor.must(task::Promote{});
  old.must(task::Rejoin{.primary = successor.name()});
  expect_standby_of(old, successor);
}

TEST_F(Rejoining, AStandbyThatPassedTheForkIsToldSoAndRewound) {
  Node& old = add_primary();
  Node& successor = add_standby(old);
  Node& ahead = add_standby(old);
  successor.must(task::Detach{});
  old.insert(10);
  await_replay(ahead, old);
  old.must(task::Fence{});
  successor.must(task::Promote{});
  EXPECT_EQ(ahead.perform(task::Follow{successor.name()}).outcome, Outcome::diverged);
  EXPECT_EQ(ahead.perform(task::Rejoin{.primary = successor.name()}).outcome, Outcome::diverged);
  EXPECT_EQ(ahead.look().state, ServerState::running);
  EXPECT_THAT(ahead.must(task::Rejoin{.primary = successor.name(), .may_rewind = true}), HasSubstr("1 commit "));
  expect_standby_of(ahead, successor);
}

TEST_F(Rejoining, DebiansLayoutIsRewoundWithAFailingArchiveAndLittleWalKept) {
  Node& old = add_node();
  const fs::path etc = old.folder() / "etc";
  old.configure(
      fmt::format("data_directory = '{}'\narchive_mode = on\narchive_command = false\nwal_keep_size = 0\n"
                  "restore_command = false",
                  old.data().path().string()));
  host::make_directories(etc, {.mode = 0755, .owner = old.data().owner()});
  for (const char* name : {"postgresql.conf", "pg_hba.conf", "pg_ident.conf"}) {
    fs::rename(old.data().path() / name, etc / name);
  }
  old.settings.database.config_dir = etc;
  old.settings.timing.local_timeout = Duration{2500};
  old.restart_agent();
  old.start();
  Node& successor = add_standby(old);
  old.insert(30000);
  fail_over(old, successor);
  const std::string segment = old.data().unarchived().at(0);

  EXPECT_THAT(old.must(task::Rejoin{.primary = successor.name(), .may_rewind = true}), HasSubstr("did not take"));
  EXPECT_TRUE(fs::exists(old.folder() / "state/unarchived-wal" / segment / segment));
  expect_standby_of(old, successor);
}

TEST_F(Rejoining, ARewindThatFailsBeforeItsFirstChangeCanBeRepeated) {
  Node& old = add_primary();
  Node& successor = add_standby(old);
  fail_over(old, successor);
  const task::Rejoin rejoin{.primary = successor.name(), .may_rewind = true};
  successor.sql("REVOKE EXECUTE ON FUNCTION pg_ls_dir(text, boolean, boolean) FROM efm");
  const std::string failure = old.perform(rejoin).detail;
  EXPECT_THAT(failure, HasSubstr("permission denied for function pg_ls_dir"));
  EXPECT_THAT(failure, HasSubstr("if this goes on, run efmctl create-standby"));
  EXPECT_FALSE(old.look().rebuilding);
  EXPECT_TRUE(old.look().marked);
  successor.sql("GRANT EXECUTE ON FUNCTION pg_ls_dir(text, boolean, boolean) TO efm");
  old.must(rejoin);
  expect_standby_of(old, successor);
}

TEST_F(Rejoining, AnInterruptedRewindCannotStartAndIsClonedOnlyIfAllowed) {
  Node& old = add_primary();
  Node& successor = add_standby(old);
  fail_over(old, successor);
  const task::Rejoin rewind{.primary = successor.name(), .may_rewind = true};
  interrupt_at_the_end(old, "pg_rewind", rewind);
  EXPECT_EQ(old.perform(rewind).outcome, Outcome::diverged);
  old.must(task::Rejoin{.primary = successor.name(), .may_clone = true});
  expect_standby_of(old, successor);
}

TEST_F(Rejoining, AnInterruptedCloneCannotStartAndCanBeRepeated) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary);
  const task::Clone clone{.primary = primary.name(), .slot = "second", .wal_dir = standby.folder() / "wal"};
  interrupt_at_the_end(standby, "pg_basebackup", clone);
  standby.must(clone);
  expect_standby_of(standby, primary);
  EXPECT_TRUE(fs::is_symlink(standby.data().path() / "pg_wal"));
  EXPECT_EQ(primary.sql("SELECT active FROM pg_replication_slots WHERE slot_name = 'second'"), "t");

  standby.must(task::Clone{.primary = primary.name()});
  expect_standby_of(standby, primary);
  EXPECT_EQ(fs::read_symlink(standby.folder() / "data.before-clone/pg_wal"), standby.folder() / "wal.before-clone");
}

TEST_F(Rejoining, ACloneAndItsWalStreamDieWithTheAgent) {
  Node& primary = add_primary();
  Node& node = add_node();
  replace_program(node, "pg_basebackup", R"(exec $real --max-rate=32k "$@")");
  const pid_t agent = ::fork();
  ASSERT_GE(agent, 0);
  if (agent == 0) {
    Server(node.settings).perform(task::Clone{.primary = primary.name()}, {});
    ::_exit(0);
  }
  const auto senders = [&] {
    return primary.sql("SELECT count(*) FROM pg_stat_replication WHERE state IN ('backup', 'streaming')");
  };
  EXPECT_TRUE(eventually([&] { return senders() == "2"; }));
  ::kill(agent, SIGKILL);
  ::waitpid(agent, nullptr, 0);
  EXPECT_TRUE(eventually([&] { return senders() == "0"; }));
  EXPECT_TRUE(node.look().rebuilding);
  EXPECT_FALSE(node.pg_ctl({"start"}).succeeded());
}

TEST_F(Rejoining, AnotherClustersDataIsReplacedOnlyByAnExplicitClone) {
  Node& primary = add_primary();
  Node& stranger = add_node();
  const std::string configuration = stranger.data().read("postgresql.conf").value_or("");
  fs::remove_all(stranger.data().path());
  ASSERT_TRUE(run_as_postgres({"initdb", "--no-sync", "--locale=C", "-D", stranger.data().path()}).succeeded());
  stranger.data().write("postgresql.conf", configuration);
  const std::uint64_t system_id = stranger.look().system_id;

  const core::TaskResult refusal =
      stranger.perform(task::Rejoin{.primary = primary.name(), .may_rewind = true, .may_clone = true});
  EXPECT_EQ(refusal.outcome, Outcome::failed);
  EXPECT_THAT(refusal.detail, HasSubstr(std::to_string(system_id)));
  EXPECT_FALSE(stranger.look().in_recovery);

  Progress last;
  const core::TaskResult result =
      stranger.server.perform(task::Clone{.primary = primary.name()}, {},
                              [&](const Progress& now) { last = now.bytes_total > 0 ? now : last; });
  EXPECT_EQ(result.outcome, Outcome::done) << result.detail;
  EXPECT_GT(last.bytes_done, 0U);
  EXPECT_EQ(DataDirectory(stranger.folder() / "data.before-clone", {}).control().system_id, system_id);
  expect_standby_of(stranger, primary);
}

TEST_F(Rejoining, ACloneLeavesAFolderThatIsNoDataDirectoryAlone) {
  Node& primary = add_primary();
  Node& node = add_node();
  node.settings.database.data_dir = node.folder();
  node.restart_agent();
  EXPECT_THAT(node.perform(task::Clone{.primary = primary.name()}).detail, HasSubstr("check db.data.dir"));
  EXPECT_TRUE(fs::exists(node.folder() / "passfile"));
}

TEST_F(Rejoining, ARewindAndACloneLeaveTheNodesOwnFilesAndFoldersInPlace) {
  Node& old = add_node();
  Node& successor = add_node();
  pair_with_tablespaces(old, successor);
  furnish(old);
  make_folder(old, old.folder() / "outside/lost+found", 0);
  successor.data().write("server.key", "the successor's");
  successor.data().write("server.crt", "the successor's");
  old.start();
  successor.start();
  fail_over(old, successor);
  successor.sql("INSERT INTO inside VALUES (2); INSERT INTO outside VALUES (2)");
  const auto expect_whole = [&] {
    expect_standby_of(old, successor);
    expect_furnished(old);
    EXPECT_EQ(old.sql("SELECT count(*) FROM inside, outside"), "4");
    EXPECT_EQ(old.sql("SELECT pg_tablespace_location(oid) FROM pg_tablespace WHERE spcname = 'outside'"),
              old.folder() / "outside");
  };

  EXPECT_THAT(old.must(task::Rejoin{.primary = successor.name(), .may_rewind = true}), HasSubstr("rewound"));
  expect_whole();
  for (int round = 0; round < 2; ++round) {
    old.must(task::Clone{.primary = successor.name()});
    expect_whole();
  }
  EXPECT_TRUE(fs::exists(old.folder() / "data.before-clone"));
  EXPECT_FALSE(fs::exists(old.folder() / "data.before-clone.2"));
}

TEST_F(Rejoining, ATablespaceThatOnlyTheNodeHasIsDroppedAndNoOtherServersIsOverwritten) {
  Node& old = add_primary();
  Node& successor = add_standby(old);
  successor.must(task::Detach{});
  make_folder(old, old.folder() / "space");
  old.sql(fmt::format("CREATE TABLESPACE lost LOCATION '{}/space'", old.folder().string()));
  old.must(task::Fence{});
  successor.must(task::Promote{});
  successor.sql("CREATE TABLE takes_the_same_oid ()");
  make_folder(successor, successor.folder() / "space");
  successor.sql(fmt::format("CREATE TABLESPACE new LOCATION '{}/space'", successor.folder().string()));
  const task::Rejoin rejoin{.primary = successor.name(), .may_rewind = true};

  // On one machine, that location holds the successor's own files.
  EXPECT_THAT(old.perform(rejoin).detail, HasSubstr("holds other data"));
  EXPECT_THAT(old.perform(task::Clone{.primary = successor.name()}).detail, HasSubstr("another server's data"));
  EXPECT_FALSE(old.look().rebuilding);

  // The node must not replay the creation, which would link it to that location.
  successor.sql("DROP TABLESPACE new");
  replace_program(old, "pg_ctl", "exit 1");
  EXPECT_THAT(old.perform(rejoin).detail, HasSubstr("rewound"));
  EXPECT_TRUE(fs::is_empty(old.data().path() / "pg_tblspc") && fs::is_empty(old.folder() / "space"));
}

TEST_F(Rejoining, AFailedCheckLeavesARunningStandbyAlone) {
  Node& old = add_primary();
  Node& successor = add_standby(old);
  Node& ahead = add_standby(old);
  successor.must(task::Detach{});
  old.insert(10);
  await_replay(ahead, old);
  old.must(task::Fence{});
  successor.must(task::Promote{});
  const pid_t postmaster = ahead.postmaster().pid;
  const task::Rejoin rewind{.primary = successor.name(), .may_rewind = true};
  const auto expect_refusals = [&](const fs::path& obstacle) {
    EXPECT_THAT(ahead.perform(rewind).detail, HasSubstr(obstacle.filename()));
    EXPECT_THAT(ahead.perform(task::Clone{.primary = successor.name()}).detail, HasSubstr(obstacle.filename()));
    EXPECT_EQ(ahead.postmaster().pid, postmaster);
    fs::remove(obstacle);
  };

  make_folder(successor, successor.data().path() / "closed_on_the_source", 0);
  expect_refusals(successor.data().path() / "closed_on_the_source");
  host::write_file_durably(successor.data().path() / "unreadable", "", {.mode = 0});
  expect_refusals(successor.data().path() / "unreadable");
  make_folder(ahead, ahead.data().path() / "base/read_only", 0500);
  expect_refusals(ahead.data().path() / "base/read_only");
  fs::permissions(ahead.data().path() / "global/pg_filenode.map", fs::perms::owner_read);
  EXPECT_THAT(ahead.perform(rewind).detail, HasSubstr("must write to"));
  fs::permissions(ahead.data().path() / "global/pg_filenode.map", fs::perms::owner_all);

  replace_program(ahead, "pg_rewind", "exit 1");
  EXPECT_EQ(ahead.perform(rewind).outcome, Outcome::failed);
  EXPECT_EQ(ahead.count(), 10);
}

TEST_F(Rejoining, CommitsThatAreOnlyInTheDataFilesOutlastEveryClone) {
  Node& old = add_node();
  old.configure("wal_keep_size = 0");
  old.start();
  Node& successor = add_standby(old);
  successor.must(task::Detach{});
  recycle_wal(old);
  old.must(task::Fence{});
  successor.must(task::Promote{});

  EXPECT_THAT(old.must(task::Rejoin{.primary = successor.name(), .may_rewind = true, .may_clone = true}),
              HasSubstr("data.before-clone, until you remove it"));
  old.must(task::Clone{.primary = successor.name()});
  old.must(task::Clone{.primary = successor.name()});
  expect_standby_of(old, successor);

  old.must(task::ShutDown{});
  old.settings.database.data_dir = old.folder() / "data.before-clone";
  old.start();
  EXPECT_EQ(old.count(), 4);
}

TEST_F(Rejoining, ABackupToolGetsSpareDataForADeltaButNeverTheOnlyCopyOfACommit) {
  Node& old = add_node();
  old.configure("wal_keep_size = 0");
  furnish(old);
  old.start();
  Node& successor = add_standby(old);
  successor.must(task::Detach{});
  recycle_wal(old);
  old.must(task::Fence{});
  successor.must(task::Promote{});
  use_backup_tool(old, successor);
  const task::Rejoin rejoin{.primary = successor.name(), .may_clone = true};

  EXPECT_THAT(old.must(rejoin), HasSubstr("data.before-clone, until you remove it"));
  EXPECT_EQ(old.data().read("../found"), "");

  old.data().write("../broken", "");
  EXPECT_THAT(old.perform(task::Clone{.primary = successor.name()}).detail, HasSubstr("script.clone exited"));
  EXPECT_FALSE(old.pg_ctl({"start"}).succeeded());
  old.data().remove("../broken");
  old.must(rejoin);
  EXPECT_THAT(old.data().read("../found").value_or(""),
              ::testing::AllOf(HasSubstr("base"), Not(HasSubstr("server.key"))));
  expect_standby_of(old, successor);
  expect_furnished(old);
  EXPECT_TRUE(fs::exists(old.folder() / "data.before-clone/base"));
}

TEST_F(Rejoining, ABackupThatThePrimaryHasLeftBehindGivesWayToABaseBackup) {
  Node& old = add_primary();
  Node& successor = add_standby(old);
  successor.must(task::Detach{});
  old.insert();
  use_backup_tool(old, old);
  old.must(task::Fence{});
  successor.must(task::Promote{});

  EXPECT_THAT(old.must(task::Clone{.primary = successor.name()}), HasSubstr("pg_basebackup took its place"));
  expect_standby_of(old, successor);

  old.settings.clone.script.pop_back();
  old.restart_agent();
  EXPECT_THAT(old.perform(task::Clone{.primary = successor.name()}).detail, HasSubstr("%d"));
  EXPECT_EQ(old.look().state, ServerState::running);
}

TEST(BackupTool, ItsProgressIsTheLastPercentageOfALine) {
  EXPECT_EQ(parse_percentage("restore file /a%b/7 (8KB, 12.50%) checksum 9f", 200).value_or(Progress{}).bytes_done,
            24U);
  for (const char* line : {"", "%", "50", "101%", "copy %p", "99999999999999999999999%"}) {
    EXPECT_FALSE(parse_percentage(line, 200)) << line;
  }
}

TEST_F(Rejoining, ConfigurationFromAnotherFolderLeadsIntoTheNodesOwnAndKeysStayBehind) {
  Node& source = add_node();
  const fs::path theirs = source.settings.database.config_dir = source.folder() / "etc";
  source.restart_agent();
  make_folder(source, theirs / "conf.d");
  source.data().write(theirs / "postgresql.conf", fmt::format("hba_file = '{}/pg_hba.conf'\ninclude_dir 'conf.d'\n"
                                                              "include_dir = 'empty'\n",
                                                              theirs.string()));
  for (const char* name : {"pg_hba.conf", "conf.d/site.conf", "server.key"}) {
    source.data().write(theirs / name, "work_mem = 7MB\n");
  }
  Node& node = add_node();
  const fs::path ours = node.settings.database.config_dir = node.folder() / "etc";
  node.restart_agent();
  make_folder(node, ours);
  node.data().write(ours / "pg_hba.conf", "own");

  install_configuration({node.data().path(), node.data().owner(), ours},
                        decode_configuration(ConfigurationExchange(source.server, {}).read()));

  Parameters installed = parse_parameters(host::read_file(ours / "postgresql.conf"));
  EXPECT_EQ(installed["hba_file"], ours / "pg_hba.conf");
  EXPECT_EQ(installed["data_directory"], node.data().path());
  EXPECT_EQ(node.data().list(ours), (std::vector<std::string>{"conf.d", "empty", "pg_hba.conf",
                                                              "pg_hba.conf.before-clone", "postgresql.conf"}));
  EXPECT_EQ(host::read_file(ours / "conf.d/site.conf"), "work_mem = 7MB\n");
  for (const char* name : {"../up.conf", "/absolute.conf", "server.key"}) {
    EXPECT_THROW(decode_configuration(format_state_file("", {{"name_1", "postgresql.conf"}, {"name_2", name}})),
                 std::runtime_error);
  }
}

TEST_F(Rejoining, ACloneSavesUnarchivedWalAndNoSaveIsPushedOut) {
  Node& old = add_node();
  old.configure("archive_mode = on\narchive_command = false");
  old.settings.timing.local_timeout = Duration{2500};
  old.restart_agent();
  old.start();
  Node& successor = add_standby(old);
  old.insert(30000);
  fail_over(old, successor);
  const std::string segment = old.data().unarchived().at(0);
  const fs::path state = old.folder() / "state";
  for (int earlier = 0; earlier < 6; ++earlier) {
    fs::create_directories(state / "unarchived-wal" / std::to_string(earlier));
    fs::create_directories(state / "diverged-wal" / std::to_string(earlier));
  }

  const std::string detail = old.must(task::Clone{.primary = successor.name()});
  EXPECT_THAT(detail, HasSubstr((state / "unarchived-wal" / segment).string()));
  EXPECT_THAT(detail, HasSubstr("holds 3 commits"));
  EXPECT_TRUE(fs::exists(state / "unarchived-wal" / segment / segment));
  for (const char* kind : {"unarchived-wal", "diverged-wal"}) {
    EXPECT_EQ(std::distance(fs::directory_iterator(state / kind), fs::directory_iterator()), 7);
  }
}

TEST_F(Rejoining, ACloneThatAnOlderAgentLeftUnfinishedGetsItsConfigurationAndItsWalFolderBack) {
  Node& primary = add_primary();
  Node& node = add_node();
  const fs::path state = node.folder() / "state";
  const fs::path wal = node.folder() / "wal";
  fs::create_directories(state / "own-configuration");
  for (const char* name : {"postgresql.conf", "pg_hba.conf"}) {
    fs::rename(node.data().path() / name, state / "own-configuration" / name);
  }
  fs::rename(node.data().path() / "pg_wal", wal);
  fs::remove_all(node.data().path());
  make_folder(node, node.data().path() / "efm-clone/base");
  host::write_file_durably(state / "rebuilding.conf", fmt::format("version = '1'\nwal = '{}'\n", wal.string()));

  node.must(task::Clone{.primary = primary.name()});
  expect_standby_of(node, primary);
  EXPECT_EQ(fs::canonical(node.data().path() / "pg_wal"), wal);
}

TEST_F(Rejoining, WhatARestoreLeftInThePrimarysSettingsDoesNotComeAlongWithAClone) {
  Node& primary = add_node();
  primary.data().set_parameters(
      {{"recovery_target", "immediate"}, {"recovery_target_action", "promote"}, {"recovery_min_apply_delay", "1h"}});
  primary.start();
  primary.data().write("recovery.signal", "");
  Node& node = add_node();
  primary.configure(
      fmt::format("listen_addresses = '{}'\nunix_socket_directories = '{}'", node.name(), node.folder().string()));

  node.must(task::Clone{.primary = primary.name(), .copy_config = true});
  expect_standby_of(node, primary);
  EXPECT_FALSE(node.data().read("recovery.signal"));
}

}  // namespace
}  // namespace efm::postgres::testing
