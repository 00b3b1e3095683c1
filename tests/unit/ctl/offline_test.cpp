#include <fmt/core.h>

#include <cstdlib>

#include "config/properties/loader.h"
#include "config/secrets/password.h"
#include "core/base/text.h"
#include "fixtures.h"
#include "host/files/files.h"
#include "host/process/process.h"

namespace efm::ctl {
namespace {

using Offline = WithEfmctl;

TEST_F(Offline, HelpAndTheManualNameEveryCommandAndFlag) {
  const std::string manual = host::read_file("docs/commands.md");
  for (const SubcommandGroup& group : subcommand_groups()) {
    for (const Subcommand& subcommand : group.subcommands) {
      EXPECT_THAT(run({"--help"}).out, HasSubstr("  " + subcommand.name + " "));
      EXPECT_THAT(manual, HasSubstr("`" + subcommand.name + " "));
      for (const Parameter& parameter : subcommand.parameters) {
        EXPECT_THAT(run({subcommand.name, "-help"}).out, HasSubstr(parameter.name));
        EXPECT_THAT(manual, HasSubstr(parameter.name == "CLUSTER" ? "C" : parameter.name));
      }
    }
  }
  EXPECT_THAT(run({"-version"}).out, ::testing::StartsWith("efmctl "));
}

TEST_F(Offline, MisuseIsExplained) {
  EXPECT_EQ(run({}).exit, Exit::bad_usage);
  EXPECT_THAT(run({"cluster-stats", "x"}).err, HasSubstr("Did you mean cluster-status?"));
  EXPECT_THAT(run({"resume"}).err, AllOf(HasSubstr("CLUSTER is required"), HasSubstr("efmctl resume --help")));
}

TEST_F(Offline, CheckConfigPrintsSortedSettingsAndWarnsApart) {
  write("sales.properties", "bind.address=db1:7800\npingServerIp=192.0.2.1\nnotification.text.prefix=a\\nb\n");
  write("sales.nodes", "db1:7800 db2:7800\n");
  const Outcome outcome = run({"check-config", cluster});
  EXPECT_EQ(outcome.exit, Exit::success);
  EXPECT_THAT(outcome.out, AllOf(HasSubstr("\nping.server.ip=192.0.2.1\n"), HasSubstr("\nnodes=db2:7800\n"),
                                 HasSubstr("\nnotification.text.prefix=a\\nb\n")));
  EXPECT_THAT(outcome.err, HasSubstr("pingServerIp as ping.server.ip"));
  EXPECT_TRUE(std::ranges::is_sorted(split_at('\n', outcome.out), {},
                                     [](std::string_view line) { return line.substr(0, line.find('=')); }));

  write("sales.nodes", "db2\n");
  const Outcome faulty = run({"check-config", cluster});
  EXPECT_EQ(faulty.exit, Exit::failure);
  EXPECT_EQ(faulty.out, "");
}

TEST_F(Offline, CheckConfigWarnsOfCertificatesThatTheAgentCouldNotUse) {
  const std::string tls = folder.path() / "tls";
  ASSERT_EQ(run({"make-certs", tls, "db1", "db2"}).exit, Exit::success);
  write("sales.nodes", "");
  const auto warnings = [&](const std::string& own, const std::string& https_key) {
    write("sales.properties", fmt::format("bind.address=db1:7800\ntls.ca.file={0}/ca.crt\ntls.cert.file={0}/{1}.crt\n"
                                          "tls.key.file={0}/{1}.key\nhttp.address=db1:8008\n"
                                          "http.cert.file={0}/db1.crt\nhttp.key.file={0}/{2}.key\n",
                                          tls, own, https_key));
    const Outcome outcome = run({"check-config", cluster});
    EXPECT_EQ(outcome.exit, Exit::success);
    return outcome.err;
  };
  EXPECT_THAT(warnings("db1", "db1"), Not(HasSubstr(tls)));
  EXPECT_THAT(warnings("db2", "db1"), HasSubstr("warning: " + tls + "/db2.crt: does not have this node's address"));
  EXPECT_THAT(warnings("db3", "db1"), HasSubstr(tls + "/db3.crt"));
  EXPECT_THAT(warnings("db1", "db2"), HasSubstr("warning: " + tls + "/db2.key: is not the key"));
}

TEST_F(Offline, WhatEncryptPrintsIsWhatTheAgentReads) {
  const auto password_after = [&](const std::string& line) {
    write("sales.properties", line);
    return config::database_password(config::load(cluster).settings, host::Deadline{Duration{}});
  };
  EXPECT_THAT(run({"encrypt", cluster}, "one\ntwo\n").err, HasSubstr("differ"));
  EXPECT_FALSE(std::filesystem::exists(folder.path() / "sales.key"));

  const Outcome prompted = run({"encrypt", cluster}, "p w\np w\n");
  EXPECT_THAT(prompted.err, HasSubstr("Created the key file"));
  EXPECT_EQ(password_after(prompted.out.substr(prompted.out.find("db.password.encrypted="))), "p w");

  setenv("EFMPASS", "from env", 1);
  const Outcome scripted = run({"encrypt", cluster, "--from-env"});
  unsetenv("EFMPASS");
  EXPECT_EQ(scripted.err, "");
  EXPECT_EQ(password_after("db.password.encrypted=" + scripted.out), "from env");
  EXPECT_THAT(run({"encrypt", cluster, "--from-env"}).err, HasSubstr("EFMPASS is not set"));
}

TEST_F(Offline, TheKeyBelongsToTheDatabasesOwner) {
  write("sales.properties", "db.service.owner=postgres\n");
  ASSERT_EQ(run({"encrypt", cluster}, "p\np\n").exit, Exit::success);
  EXPECT_EQ(host::owner_of(folder.path() / "sales.key").name, "postgres");
}

TEST_F(Offline, MakeCertsNamesFilesAsTheSettingsExpect) {
  ASSERT_EQ(run({"make-certs", folder.path() / "tls", "DB1", "2001:db8:0::1"}).exit, Exit::success);
  EXPECT_THAT(read("tls/db1.crt"), HasSubstr("BEGIN CERTIFICATE"));
  EXPECT_THAT(read("tls/2001:db8::1.key"), HasSubstr("PRIVATE KEY"));
  EXPECT_EQ(run({"make-certs", folder.path() / "tls", "../db2"}).exit, Exit::failure);
}

const std::string efm2_properties =
    "efm.license=abc\r\ndb.user=efm\r\ndb.port=5444\r\ndb.database=edb\r\ndb.recovery.conf.dir=/srv/data\r\n"
    "bind.address=192.0.2.11:7800\r\nvirtualIp=192.0.2.50\r\nvirtualIp.interface=eth0:1\r\n"
    "virtualIp.netmask=255.255.255.0\r\njdbc.ssl=false\r\nuser.email=a@example.com\r\n"
    "notification.text.prefix=a\\\\b\\n\r\n";

TEST_F(Offline, UpgradeConfKeepsTheMeaningUnderTodaysNames) {
  write("old/sales.properties", efm2_properties);
  write("old/sales.nodes", "192.0.2.12:7800\r\n");
  const Outcome outcome = run({"upgrade-conf", cluster, "-source", folder.path() / "old"});
  EXPECT_EQ(outcome.exit, Exit::success);
  EXPECT_THAT(outcome.err,
              AllOf(HasSubstr("virtualIp.netmask as virtual.ip.prefix"), HasSubstr("No effect here: efm.license")));
  EXPECT_THAT(read("sales.properties"),
              AllOf(HasSubstr("\nvirtual.ip.prefix=24\n"), HasSubstr("\n#efm.license=abc\n")));
  EXPECT_EQ(std::filesystem::status(cluster).permissions(), std::filesystem::perms{0600});

  const Outcome checked = run({"check-config", cluster});
  EXPECT_THAT(checked.err, Not(HasSubstr(cluster)));
  EXPECT_EQ(checked.out, run({"check-config", folder.path() / "old/sales.properties"}).out);
}

TEST_F(Offline, WhatRootWritesIsUsableByTheAgentsUser) {
  std::filesystem::permissions(folder.path(), std::filesystem::perms{0755});
  const std::string own = folder.path() / "own";
  host::make_directories(own);
  std::filesystem::permissions(own, std::filesystem::perms::all);
  write("old/sales.properties",
        efm2_properties + fmt::format("db.service.owner=daemon\nlock.dir={0}/old\nlog.dir={1}/log\nauto.failover=1\n"
                                      "pid.dir={1}/efm-4.2\ntls.key.file={0}/tls/192.0.2.11.key\n",
                                      folder.path().string(), own));
  write("old/sales.nodes", "");
  const Outcome outcome = run({"upgrade-conf", cluster, "-source", folder.path() / "old"});
  EXPECT_THAT(outcome.out, AllOf(HasSubstr("daemon cannot write there"), HasSubstr("EFM's own folder")));
  EXPECT_THAT(outcome.err, HasSubstr("is read as true"));
  const config::DirectorySettings folders = config::load(cluster).settings.directories;
  EXPECT_EQ(folders.lock, "/run/efm");
  EXPECT_EQ(folders.pid, "/run/efm");
  EXPECT_EQ(folders.log, own + "/log");

  ASSERT_EQ(run({"make-certs", folder.path() / "tls", "192.0.2.11", "192.0.2.12"}).exit, Exit::success);
  ASSERT_EQ(run({"make-certs", folder.path() / "tls", "192.0.2.13", "-owner", "postgres"}).exit, Exit::success);
  for (const auto& [file, owner] : std::map<std::string, std::string>{{"sales.properties", "daemon"},
                                                                      {"sales.nodes", "daemon"},
                                                                      {"tls/192.0.2.11.key", "daemon"},
                                                                      {"tls/192.0.2.12.key", "root"},
                                                                      {"tls/192.0.2.13.key", "postgres"},
                                                                      {"tls/ca.key", "root"}}) {
    EXPECT_EQ(host::owner_of(folder.path() / file).name, owner) << file;
  }
  EXPECT_THAT(run({"make-certs", folder.path() / "tls", "db", "-owner", "no one"}).err, HasSubstr("no such user"));
}

TEST_F(Offline, UpgradeConfInPlaceKeepsABackup) {
  write("sales.properties", efm2_properties);
  write("sales.nodes", "");
  EXPECT_EQ(run({"upgrade-conf", cluster}).exit, Exit::success);
  EXPECT_EQ(run({"upgrade-conf", cluster}).exit, Exit::success);
  EXPECT_EQ(read("sales.properties.old1"), efm2_properties);
}

// A real server on a Unix socket, with its configuration outside the data directory as on Debian.
class Init : public WithEfmctl {
 protected:
  void SetUp() override {
    std::filesystem::permissions(folder.path(), std::filesystem::perms::all);
    ASSERT_TRUE(as_postgres({"initdb", "--no-sync", "--auth=peer", "--locale=C", "--wal-segsize=1", "-D", data}));
    host::make_directories(config_dir, {.mode = 0755});
    for (const char* name : {"pg_hba.conf", "pg_ident.conf"}) {
      std::filesystem::rename(data / name, config_dir / name);
    }
    host::write_file_durably(config_dir / "postgresql.conf",
                             "listen_addresses = ''\nport = 5499\nfsync = off\ndata_directory = '" + data.string() +
                                 "'\nunix_socket_directories = '" + folder.path().string() + "'\n",
                             {.mode = 0644});
    ASSERT_TRUE(pg_ctl("start"));
  }

  void TearDown() override { EXPECT_TRUE(pg_ctl("stop")); }

  bool as_postgres(std::vector<std::string> arguments, const std::string& input = "") const {
    arguments.front().insert(0, "/usr/lib/postgresql/15/bin/");
    const host::ProcessResult result = host::run({.arguments = std::move(arguments),
                                                  .input = input,
                                                  .account = host::find_account("postgres"),
                                                  .working_directory = folder.path()},
                                                 host::Deadline{std::chrono::minutes{2}});
    EXPECT_TRUE(result.succeeded()) << result.describe();
    return result.succeeded();
  }

  bool pg_ctl(const std::string& action) const {
    return as_postgres({"pg_ctl", action, "-D", config_dir, "-l", folder.path() / "log"});
  }

  Outcome init_with(const std::string& name, std::vector<std::string> words) {
    cluster = folder.path() / (name + ".properties");
    words.insert(words.begin(), {"init", cluster, "-connect", conninfo});
    return run(words);
  }

  std::filesystem::path data = folder.path() / "data";
  std::filesystem::path config_dir = folder.path() / "etc";
  std::string conninfo = "port=5499 host=" + folder.path().string();
};

TEST_F(Init, DescribesAPrimaryWithGrantsThatWorkAndNeverOverwrites) {
  const Outcome outcome = init_with("a", {"-address", "192.0.2.11", "-user", "o\"dd"});
  ASSERT_EQ(outcome.exit, Exit::success) << outcome.err;
  const config::Loaded loaded = config::load(cluster);
  EXPECT_TRUE(loaded.ok());
  EXPECT_EQ(to_string(loaded.settings.node.bind), "192.0.2.11:7800");
  EXPECT_EQ(loaded.settings.database.port, 5499);
  EXPECT_EQ(loaded.settings.database.data_dir, data);
  EXPECT_EQ(loaded.settings.database.config_dir, config_dir);
  EXPECT_EQ(loaded.settings.database.bin_dir, "/usr/lib/postgresql/15/bin");
  EXPECT_THAT(loaded.settings.peers, IsEmpty());
  EXPECT_THAT(outcome.out, AllOf(HasSubstr("wal_log_hints"), HasSubstr("listen_addresses")));
  EXPECT_THAT(outcome.out, AllOf(HasSubstr("start gate"), HasSubstr("a.nodes to the agent's user")));

  const std::size_t grants = outcome.out.find("CREATE ROLE");
  EXPECT_TRUE(as_postgres({"psql", "-X", "--set=ON_ERROR_STOP=1", conninfo},
                          outcome.out.substr(grants, outcome.out.find("\n2. ") - grants)));

  const std::string written = read("a.properties");
  EXPECT_THAT(init_with("a", {"-address", "192.0.2.99"}).err, HasSubstr("exists, and is left alone"));
  EXPECT_EQ(read("a.properties"), written);
}

TEST_F(Init, OnlyAPrimaryFoundsACluster) {
  EXPECT_THAT(init_with("w", {"-address", "w", "-witness"}).err, HasSubstr("Name that one with -peer"));
  ASSERT_EQ(init_with("w", {"-address", "w:7900", "-witness", "-peer", "a", "-peer", "[::2]:1"}).exit, Exit::success);
  EXPECT_EQ(read("w.nodes"), "a:7900\n[::2]:1\n");
  EXPECT_FALSE(config::load(cluster).settings.hosts_database());

  host::write_file_durably(data / "standby.signal", "", {.owner = host::find_account("postgres")});
  ASSERT_TRUE(pg_ctl("restart"));
  EXPECT_THAT(init_with("b", {"-address", "b"}).err, HasSubstr("Name that one with -peer"));
  EXPECT_FALSE(std::filesystem::exists(cluster));
}

TEST_F(Offline, InitWithoutAServerSaysHowToReachOne) {
  EXPECT_THAT(run({"init", cluster, "-connect", "host=" + folder.path().string()}).err,
              AllOf(HasSubstr("cannot look at PostgreSQL"), HasSubstr("-connect")));
  EXPECT_FALSE(std::filesystem::exists(cluster));
}

}  // namespace
}  // namespace efm::ctl
