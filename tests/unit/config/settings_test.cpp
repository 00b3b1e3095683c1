// What the properties mean, alone and together.
#include "config/properties/properties.h"
#include "loading.h"

namespace efm::config {
namespace {

using namespace std::chrono_literals;

TEST(Defaults, BindAddressAloneIsEnough) {
  const Loaded loaded = load_exactly("bind.address=[2001:DB8:0::11]:7800");
  const Settings& settings = loaded.settings;
  EXPECT_EQ(errors_of(loaded), "");
  EXPECT_THAT(warnings_of(loaded), HasSubstr("no notification target"));
  EXPECT_FALSE(settings.cluster_has_database());
  EXPECT_EQ(settings.node.name, "2001:db8::11");
  EXPECT_EQ(settings.tls.cert_file, "/etc/efm/tls/2001:db8::11.crt");
  EXPECT_EQ(settings.control_socket(), "/run/efm/sales.sock");
  EXPECT_EQ(settings.directories.state, "/var/lib/efm/sales");
  EXPECT_EQ(settings.password_key_file(), "/etc/efm/sales.key");
  EXPECT_EQ(settings.timing.node_timeout, 5s);
  EXPECT_EQ(settings.failover.ping_server, "");
}

TEST(Defaults, SomeFollowOtherValues) {
  const Settings settings =
      load_with("node.timeout=1\nscript.timeout=7\ncustom.monitor.timeout=2\nexternal.address=Gate.example.com.")
          .settings;
  EXPECT_EQ(settings.timing.remote_timeout, 500ms);
  EXPECT_EQ(settings.scripts.fence_timeout, 7s);
  EXPECT_EQ(settings.custom_monitor.timeout, 2s);
  EXPECT_EQ(settings.node.name, "gate.example.com");
}

TEST(Defaults, ABlankValueIsNoValue) {
  const Loaded loaded = load_with("node.timeout=\nauto.failover=\ndb.user=\npid.dir=");
  EXPECT_EQ(errors_of(loaded) + warnings_of(loaded), "");
  EXPECT_EQ(values_in_force(loaded.settings), values_in_force(load_with("").settings));
}

TEST(Values, AreShownInOneForm) {
  const std::vector<std::array<std::string, 3>> cases = {
      {"local.timeout", "60", "60s"},
      {"local.timeout", "1.5 S", "1.5s"},
      {"local.timeout", "2min", "120s"},
      {"local.period", "0.250", "250ms"},
      {"slots.max.retention", "1.5gb", "1536MB"},
      {"auto.failover", "FALSE", "false"},
      {"efm.loglevel", "FINE", "DEBUG"},
      {"syslog.facility", "local7", "LOCAL7"},
      {"priority.standbys", "B, 192.0.2.1  [::1]", "b 192.0.2.1 ::1"},
      {"script.fence", "/bin/fence   %p\t%f", "/bin/fence %p %f"},
      {"log.dir", "/var/log/x/", "/var/log/x"},
  };
  for (const auto& [name, written, shown] : cases) {
    const Loaded loaded = load_with(std::string{name}.append("=").append(written));
    EXPECT_EQ(errors_of(loaded), "");
    EXPECT_EQ(values_in_force(loaded.settings).at(name), shown);
  }
}

TEST(Values, AnAmbiguousOrImpossibleOneIsAnErrorAtItsLine) {
  for (const std::string line : {"auto.failover=maybe",
                                 "slots.enabled=yes",
                                 "node.timeout=499ms",
                                 "node.timeout=5m",
                                 "node.timeout=1,5",
                                 "node.timeout=1.500",
                                 "node.timeout=-5",
                                 "node.timeout=1e3",
                                 "node.timeout=99999999999999999999",
                                 "node.timeout=5 # seconds",
                                 "local.period=0",
                                 "auto.resume.failure.period=0.1ms",
                                 "smtp.port=65536",
                                 "minimum.standbys=-1",
                                 "minimum.standbys=1.0",
                                 "slots.max.retention=8",
                                 "virtual.ip.prefix=255.0.255.0\nvirtual.ip=192.0.2.50\nvirtual.ip.interface=e",
                                 "script.fence=fence.sh",
                                 "log.dir=~/log",
                                 "bind.address=192.0.2.11",
                                 "bind.address=0.0.0.0:7800",
                                 "external.address=192.0.2.1:7800",
                                 "ping.server.ip=010.0.0.1",
                                 "from.email=a@b\\nBcc:c@d",
                                 "application.name=a\\nb",
                                 "webhook.format=xml",
                                 "synchronous.mode=sometimes"}) {
    const Loaded loaded = load_with("# first\n" + line);
    EXPECT_EQ(loaded.diagnostics.errors.size(), 1) << line;
    EXPECT_THAT(errors_of(loaded), HasSubstr("sales.properties:2: " + line.substr(0, line.find('='))));
  }
}

TEST(Faults, AreAllReportedAtOnceInTheFilesOrder) {
  const Loaded loaded = load_exactly("smtp.port=x\nnode.timeout=x\nlock.dir=/run/other\n", "x\n");
  std::vector<int> lines;
  for (const Diagnostic& error : loaded.diagnostics.errors) {
    lines.push_back(error.place.line);
  }
  EXPECT_THAT(lines, ElementsAre(1, 2, 0, 1));
  EXPECT_EQ(loaded.settings.control_socket(), "/run/other/sales.sock");
}

TEST(Rules, ADatabaseNeedsItsLoginAndOnItsHostsItsFolder) {
  EXPECT_THAT(errors_of(load_with("db.user=efm")),
              AllOf(HasSubstr("db.database is required"), HasSubstr("db.port is required"), HasSubstr("db.data.dir")));
  EXPECT_TRUE(load_with(database_lines).settings.hosts_database());
  const Loaded witness = load_with("is.witness=true\ndb.user=efm\ndb.database=d\ndb.port=1\nvirtual.ip=192.0.2.50");
  EXPECT_EQ(errors_of(witness), "");
  EXPECT_FALSE(witness.settings.hosts_database());
}

TEST(Rules, ContradictionsAreErrors) {
  const std::string vip = "virtual.ip.interface=eth0\nvirtual.ip.prefix=24\nvirtual.ip=";
  EXPECT_THAT(errors_of(load_with("virtual.ip=192.0.2.50")), HasSubstr("needs virtual.ip.interface"));
  EXPECT_THAT(errors_of(load_with(vip + "192.0.2.50\nvirtual.ip.prefix=64")), HasSubstr("too long for an IPv4"));
  EXPECT_THAT(errors_of(load_with(vip + "192.0.2.11")), HasSubstr("a node's own address"));
  EXPECT_THAT(errors_of(load_with(vip + "192.0.2.12", "192.0.2.12:7800")), HasSubstr("a node's own address"));
  EXPECT_THAT(errors_of(load_with(vip + "192.0.2.50\nping.server.ip=192.0.2.50")), HasSubstr("is the virtual IP"));
  EXPECT_THAT(errors_of(load_with("pgpool.enable=true")), HasSubstr("needs pcp.pass.file"));
  EXPECT_THAT(errors_of(load_with("webhook.format=pagerduty")), HasSubstr("needs webhook.routing.key"));
  EXPECT_THAT(errors_of(load_with("webhook.url=http://a\nwebhook.format=slack, teams")), HasSubstr("has 2 words"));
  EXPECT_THAT(errors_of(load_with("smtp.user=efm")), HasSubstr("needs smtp.password.encrypted"));
  EXPECT_THAT(errors_of(load_with("lock.dir=/" + std::string(96, 'x'))), HasSubstr("108 bytes, and Linux allows 107"));
  EXPECT_EQ(errors_of(load_with("lock.dir=/" + std::string(95, 'x'))), "");
}

TEST(Rules, RisksAreWarnings) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"stop.isolated.primary=false", "gives up the promise of one writer"},
      {"stop.failed.primary=False", "always stopped"},
      {"lock.dir=/var/lock/efm-4.10", "one of EFM's own folders"},
      {"jdbc.properties=sslfactory=x", "there is no JDBC driver"},
      {"ping.server.command=/bin/true", "sends its own pings"},
      {"standby.restart.delay=30", "without a restart"},
      {"ping.server.ip=127.0.0.1", "loopback"},
      {"local.period=10", "unchecked (10s)"},
      {"remote.timeout=10", "longer than node.timeout"},
      {"reconfigure.num.sync.max=2", "does nothing"},
      {"application.name=\"db1\"", "Quotes are part of a value"},
      {"application.name=db1 # ours", "only at the start of a line"},
      {"auto.failovr=false", "Did you mean auto.failover?"},
      {"Auto.Failover=false", "Did you mean auto.failover?"},
      {"colour=blue", "unknown property \"colour\"; the line is ignored. Remove it"},
  };
  for (const auto& [line, warning] : cases) {
    const Loaded loaded = load_with(line);
    EXPECT_EQ(errors_of(loaded), "");
    EXPECT_THAT(warnings_of(loaded), AllOf(HasSubstr(":1: "), HasSubstr(warning)));
  }
}

TEST(Names, TheLastDuplicateWinsWithAWarning) {
  const Loaded loaded = load_with("node.timeout=nonsense\nnode.timeout=9");
  EXPECT_EQ(errors_of(loaded), "");
  EXPECT_EQ(loaded.settings.timing.node_timeout, 9s);
  EXPECT_THAT(warnings_of(loaded), HasSubstr(":2: \"node.timeout\" is a duplicate of line 1"));
}

TEST(Names, OldOnesWork) {
  const Loaded loaded = load_with(
      "db.user=efm\ndb.database=d\ndb.port=1\ndb.data.dir=\ndb.recovery.conf.dir=/old\nvirtualIp=192.0.2.50\n"
      "virtualIp.interface=eth0:1\nvirtualIp.netmask=255.255.252.0\nmaster.shutdown.as.failure=true\n"
      "pingServerIp=192.0.2.1\nauto.resume.period=30");
  const Settings& settings = loaded.settings;
  EXPECT_EQ(errors_of(loaded), "");
  EXPECT_EQ(settings.database.data_dir, "/old");
  EXPECT_EQ(settings.virtual_ip.interface, "eth0");
  EXPECT_EQ(settings.virtual_ip.prefix, 22);
  EXPECT_TRUE(settings.failover.primary_shutdown_as_failure);
  EXPECT_EQ(settings.failover.ping_server, "192.0.2.1");
  EXPECT_EQ(settings.rejoin.resume_startup_period, 30s);
  EXPECT_EQ(settings.rejoin.resume_failure_period, 30s);
}

TEST(Names, TodaysOutranksAnOldOne) {
  const Loaded loaded = load_with("ping.server.ip=192.0.2.1\npingServerIp=192.0.2.2");
  EXPECT_EQ(loaded.settings.failover.ping_server, "192.0.2.1");
  EXPECT_THAT(warnings_of(loaded), HasSubstr(":2: pingServerIp is ignored"));
}

TEST(Names, TheOldSslSwitchAndModeBecomeOne) {
  const auto sslmode = [](const std::string& lines) { return load_with(lines).settings.database.sslmode; };
  EXPECT_EQ(sslmode(""), "prefer");
  EXPECT_EQ(sslmode("jdbc.ssl=true"), "verify-ca");
  EXPECT_EQ(sslmode("jdbc.ssl=true\njdbc.ssl.mode=require"), "require");
  EXPECT_EQ(sslmode("jdbc.ssl=false\njdbc.ssl.mode=verify-ca"), "disable");
  EXPECT_EQ(sslmode("jdbc.sslmode=verify-full\njdbc.ssl=false"), "verify-full");
}

TEST(Names, EachRetiredOneIsNamedWithoutItsValue) {
  for (const RetiredProperty& retired : retired_properties()) {
    const Loaded loaded = load_with(std::string{retired.name} + "=hush");
    EXPECT_EQ(errors_of(loaded), "");
    EXPECT_THAT(warnings_of(loaded), AllOf(HasSubstr(std::string{retired.name}), Not(HasSubstr("hush"))));
  }
}

TEST(EfmFiles, WhatIsHarmlessTakesOneLine) {
  const Loaded loaded = load_with(
      "admin.port=7809\njvm.options=-Xmx128m\nsudo.command=sudo\npingServerIp=192.0.2.1\nstandby.restart.delay=0\n"
      "pingServerCommand=/bin/ping -q -c3 -w5\nencrypt.agent.messages=false\npromotable=true\npromotable=true\n"
      "jdbc.ssl=false\njdbc.ssl.mode=verify-ca\nstop.isolated.master=false");
  ASSERT_EQ(loaded.diagnostics.warnings.size(), 2) << warnings_of(loaded);
  EXPECT_THAT(loaded.diagnostics.warnings[0].message, HasSubstr("gives up the promise of one writer"));
  EXPECT_THAT(loaded.diagnostics.warnings[1].message,
              AllOf(HasSubstr("admin.port, jvm.options"), HasSubstr("pingServerIp as ping.server.ip"),
                    HasSubstr("always use TLS"), HasSubstr("promotable")));
}

TEST(EfmFiles, AnOddValueIsReadWithAWarningAndSwitchesNoProtectionOff) {
  const std::vector<std::array<std::string, 3>> cases = {
      {"auto.failover", "1", "true"},
      {"auto.failover", "No", "false"},
      {"auto.failover", "false # for the night", "false"},
      {"auto.failover", "ture", "true"},
      {"promotable", "\"false\"", "false"},
      {"virtual.ip.single", "Yes", "true"},
      {"is.witness", "1", "true"},
      {"stop.isolated.primary", "1", "true"},
      {"stop.isolated.primary", "0", "true"},
      {"stop.isolated.primary", "flase", "true"},
      {"stop.isolated.primary", "maybe", "true"},
      {"check.vip.before.promotion", "off", "true"},
      {"reconfigure.sync.primary", "yes", "false"},
      {"auto.basebackup", "1", "false"},
      {"from.email", "Failover Manager <efm@example.com>", "efm@example.com"},
      {"user.email", "\"a@example.com b@example.com\"", "a@example.com b@example.com"},
  };
  for (const auto& [name, written, read] : cases) {
    const Loaded loaded = load_with(std::string{name}.append("=").append(written));
    EXPECT_EQ(errors_of(loaded), "");
    EXPECT_EQ(values_in_force(loaded.settings).at(name), read) << name << "=" << written;
    EXPECT_THAT(warnings_of(loaded), AllOf(HasSubstr(":1: " + name), HasSubstr("is read as " + read)));
  }
  EXPECT_TRUE(load_with(database_lines + "is.witness=1").settings.hosts_database());
  EXPECT_TRUE(load_with("stop.isolated.master=no").settings.failover.stop_isolated_primary);
  EXPECT_EQ(load_with("jdbc.ssl=1").settings.database.sslmode, "verify-ca");
}

TEST(EfmFiles, AFaultyValueThatDoesNotMatterHereIsIgnoredWithAWarning) {
  for (const std::string lines : {"custom.monitor.interval=0", "virtual.ip.prefix=<prefix>", "pcp.port=0",
                                  "syslog.facility=USER", "efm.loglevel=ALL", "local.period=0\nis.witness=true"}) {
    const Loaded loaded = load_with(lines);
    EXPECT_EQ(errors_of(loaded), "");
    EXPECT_THAT(warnings_of(loaded), HasSubstr(":1: " + lines.substr(0, lines.find('='))));
  }
  EXPECT_THAT(errors_of(load_with("script.custom.monitor=/bin/x\ncustom.monitor.interval=0")), HasSubstr("range"));
}

TEST(Secrets, AreNeverShown) {
  const Loaded loaded = load_with(database_lines +
                                  "db.password.encrypted=hush\nwebhook.url=https://hooks.example.com/hush\n"
                                  "smtp.password.encrypted=hush\nwebhook.secret.encrypted=hush\ndb.password=hush");
  const std::string shown = ::testing::PrintToString(values_in_force(loaded.settings)) +
                            ::testing::PrintToString(must_match(loaded.settings)) + warnings_of(loaded);
  EXPECT_THAT(shown, Not(HasSubstr("hush")));
  EXPECT_EQ(values_in_force(loaded.settings).at("webhook.url"), "********");
  EXPECT_THAT(errors_of(load_with("webhook.url=hooks.example.com/hush")),
              AllOf(HasSubstr("not a URL"), Not(HasSubstr("hush"))));
}

TEST(Comparing, EqualValuesMatchHoweverTheyAreWritten) {
  EXPECT_EQ(must_match(load_with("node.timeout=5000ms\nlocal.timeout=9").settings), must_match(load_with("").settings));
  EXPECT_NE(must_match(load_with("node.timeout=6").settings), must_match(load_with("").settings));
}

TEST(Reloading, TakesOnlyWhatARunningAgentCanChange) {
  const Settings running = load_with("script.fence=/bin/fence\nwebhook.url=http://a.example.com").settings;
  const Settings loaded =
      load_with("auto.failover=false\nstate.dir=/new\nwebhook.url=http://b.example.com", "b:7800").settings;
  EXPECT_THAT(changes_needing_restart(running, loaded), ElementsAre("state.dir"));
  EXPECT_THAT(reloadable_changes(running, loaded), ElementsAre("auto.failover", "script.fence", "webhook.url"));

  const Settings merged = take_reloadable(running, loaded);
  EXPECT_FALSE(merged.failover.auto_failover);
  EXPECT_THAT(merged.scripts.fence, IsEmpty());
  EXPECT_THAT(merged.notification.webhooks.urls, ElementsAre("http://b.example.com"));
  EXPECT_EQ(merged.directories.state, "/var/lib/efm/sales");
  EXPECT_EQ(merged.peers, loaded.peers);
}

TEST(Reloading, AnIdentityKeepsItsCredentialsUntilTheRestart) {
  const Settings running = load_with(database_lines + "db.password.encrypted=old").settings;
  const Settings loaded =
      load_with(database_lines + "db.user=other\ndb.password.encrypted=new\nexternal.address=gate").settings;
  EXPECT_THAT(reloadable_changes(running, loaded), IsEmpty());
  EXPECT_EQ(take_reloadable(running, loaded).tls.cert_file, running.tls.cert_file);
}

}  // namespace
}  // namespace efm::config
