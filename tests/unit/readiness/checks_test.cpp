#include <gmock/gmock.h>

#include "host/files/files.h"
#include "readiness/command_checks.h"
#include "readiness/configuration_files.h"
#include "readiness/hba_rules.h"
#include "readiness/host_checks.h"
#include "readiness/memory_checks.h"
#include "readiness/rounds.h"
#include "support/sandbox.h"
#include "support/temporary_directory.h"

namespace efm::readiness {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Optional;

TEST(Programs, EachReasonNotToRunIsNamed) {
  const test::TemporaryDirectory folder;
  const auto reason_for = [&](std::string_view text, mode_t mode) {
    host::write_file_durably(folder.path() / "hook", text, {.mode = mode});
    return why_not_runnable(folder.path() / "hook");
  };
  EXPECT_EQ(reason_for("#! /bin/sh -e\n", 0700), std::nullopt);
  EXPECT_THAT(reason_for("#!/bin/sh\n", 0600), Optional(HasSubstr("Permission denied")));
  EXPECT_THAT(reason_for("#!/bin/sh\r\n", 0700), Optional(HasSubstr("its interpreter /bin/sh\\r")));
  EXPECT_EQ(reason_for("#!/usr/bin/env sh\n", 0700), std::nullopt);
  EXPECT_THAT(reason_for("#!/usr/bin/env python0\n", 0700), Optional(HasSubstr("python0 is not in the PATH")));
  EXPECT_THAT(why_not_runnable(folder.path()), Optional(HasSubstr("Is a directory")));
  EXPECT_THAT(why_not_runnable(folder.path() / "absent"), Optional(HasSubstr("No such file")));
}

TEST(Programs, OnlyAPlainFirstWordDecidesAShellCommand) {
  EXPECT_EQ(leading_program(" wal-g wal-fetch \"%f\" %p && true"), "wal-g");
  EXPECT_EQ(leading_program("./bin/fetch %f"), "./bin/fetch");
  EXPECT_EQ(leading_program(R"(STANZA=main B='a b' "/opt/my tools"/'fetch' %f)"), "/opt/my tools/fetch");
  for (const char* unknown : {"", "PATH=/opt fetch", "cd /x && fetch", "a || b", "a; b", "$HOME/fetch", "(a)", "~/a"}) {
    EXPECT_EQ(leading_program(unknown), "") << unknown;
  }
}

TEST(Memory, SharedBuffersAreReadInEachUnit) {
  EXPECT_EQ(buffer_bytes("128"), 1U << 20U);
  EXPECT_EQ(buffer_bytes("2048kB"), 2U << 20U);
  EXPECT_EQ(buffer_bytes("3 TB"), 3ULL << 40U);
  EXPECT_EQ(buffer_bytes("1.5GB"), std::nullopt);
}

TEST(ConfigurationOnDisk, PgHbaTurnsAClientAwayOnlyWhereThatIsCertain) {
  const auto admits = [](std::string_view text, const std::string& database = "") {
    const auto is_member_of = [](const std::string& group) { return group == "staff"; };
    return may_admit(text, {host::IpAddress::parse("192.0.2.130").value(), "efm", database, is_member_of});
  };
  for (const char* text :
       {"host replication efm 192.0.2.128/25 md5", "host app,replication +staff 192.0.2.0 255.255.255.0 md5",
        "hostssl replication all .example.com cert", "include_dir rules", "host \"replication\" all all md5",
        "hostnossl replication all all reject\nhost replication /^e all md5"}) {
    EXPECT_TRUE(admits(text)) << text;
  }
  for (const char* text :
       {"", "host all all all trust", "local replication all trust", "host replication efm 192.0.2.0/25 md5",
        "host replication +guests,other all md5", "host replication all ::/0 md5", "host replication all samehost md5",
        "host replication efm 192.0.2.130/32 reject\nhost replication all all md5"}) {
    EXPECT_FALSE(admits(text)) << text;
  }
  EXPECT_TRUE(admits("host sameuser all all md5", "efm"));
  EXPECT_FALSE(admits("host sameuser,replication all all md5", "postgres"));
}

TEST(ConfigurationOnDisk, EachKindOfChangeShowsInTheFingerprint) {
  const test::TemporaryDirectory folder;
  const postgres::DataDirectory directory{folder.path(), std::nullopt};
  host::make_directories(folder.path() / "conf.d");
  std::set<std::uint32_t> seen;
  const auto is_new = [&] { return seen.insert(fingerprint(directory, folder.path() / "pg_hba.conf")).second; };
  for (const auto& [file, text] : {std::pair{"postgresql.conf", "include_dir 'conf.d'\n"},
                                   {"conf.d/x.conf", "a = 1\n"},
                                   {"postgresql.conf", "include_dir 'conf.d'\ninclude 'absent'\n"},
                                   {"pg_hba.conf", "local all all peer\n"}}) {
    directory.write(file, text);
    EXPECT_TRUE(is_new()) << text;
  }
  directory.write("unrelated", "");
  EXPECT_FALSE(is_new());
}

TEST(ConfigurationOnDisk, OnlyWhatIsCertainlyWrongInPgHbaIsAFault) {
  EXPECT_THAT(evident_hba_faults("# host\n\nlocal all all peer map=x\r\nhost all all 192.0.2.0 255.255.255.0 md5\n"
                                 "hostssl a, b all ::1/128 cert # x\nhost \"a b\" all all trust\nhost all \\\n"
                                 " all .example.com md5\ninclude_dir x\nhost all all samenet scram-sha-256\n"),
              IsEmpty());
  EXPECT_THAT(evident_hba_faults("# local all all peer\n"), ElementsAre("it has no rule"));
  EXPECT_THAT(evident_hba_faults("hots all all all md5\nhost all all 192.0.2.1 md5\nhost all all 192.0.2.0/33 md5\n"
                                 "host all all all scram\n"),
              ElementsAre(HasSubstr("line 1: \"hots\""), HasSubstr("line 2: it ends"), HasSubstr("prefix length"),
                          HasSubstr("\"scram\" is no")));
}

// Finds a fault of the ping server in the rounds whose numbers it is given.
struct Scripted final : Examination {
  explicit Scripted(std::set<int> rounds) : failing{std::move(rounds)} {}

  core::Readiness run(const Subject& /*subject*/) override {
    core::Readiness results{.stamp = std::to_string(++count)};
    if (failing.contains(count)) {
      results.concerns = {{.check = check::ping_server, .node = "a"}};
    }
    return results;
  }
  Duration period() const override { return Duration{1}; }

  std::set<int> failing;
  int count = 0;
};

TEST(RoundsOfChecks, ANewFindingMustShowTwiceUnlessSomebodyWaitsForIt) {
  const auto settings = std::make_shared<config::Settings>();
  sandbox::Inbox<core::Readiness> results;
  Rounds rounds{std::make_unique<Scripted>(std::set{1, 3, 4}), results.sink()};
  rounds.assign(settings, {});
  for (const std::size_t expected : {0U, 0U, 0U, 1U, 0U}) {
    EXPECT_EQ(results.take().concerns.size(), expected);
  }

  sandbox::Inbox<core::Readiness> answers;
  Rounds asked{std::make_unique<Scripted>(std::set{1}), answers.sink()};
  asked.assign(settings, {.inquiries = {core::RequestId{7}}});
  const core::Readiness answer = answers.take();
  EXPECT_EQ(answer.concerns.size(), 1U);
  EXPECT_THAT(answer.answered, ElementsAre(core::RequestId{7}));
}

}  // namespace
}  // namespace efm::readiness
