#include <gmock/gmock.h>

#include <boost/crc.hpp>

#include "postgres/client/connection.h"
#include "postgres/control/programs.h"
#include "postgres/files/conf_file.h"
#include "postgres/files/control_file.h"
#include "postgres/files/crc32c.h"
#include "postgres/files/postmaster_files.h"
#include "postgres/files/state_file.h"
#include "postgres/observe/server_log.h"
#include "postgres/replication/slots.h"
#include "postgres/wal/timeline.h"

namespace efm::postgres {
namespace {

using ::testing::ElementsAre;

TEST(Conninfo, PointingAtAHostReplacesEveryChoiceOfServerAndKeepsTheRest) {
  for (const char* text :
       {"host=a,b hostaddr=192.0.2.1,192.0.2.2 port=1,2 user=r password='a \\'b\\\\' sslmode=require "
        "target_session_attrs=read-write",
        "postgresql://r:a%20'b%5C@a:1,b:2?sslmode=require"}) {
    Conninfo conninfo = Conninfo::parse(text);
    EXPECT_EQ(conninfo.first_host(), "a");
    conninfo.point_at("2001:db8::1", 5432);
    EXPECT_EQ(conninfo.to_string(), "host=2001:db8::1 password='a \\'b\\\\' port=5432 sslmode=require user=r");
  }
}

TEST(Conninfo, KeepsTheOptionsOfANewerLibpqAndHidesThemFromTheAgents) {
  for (const char* text :
       {"host = a  later_option='x y' password=p?w\\ d sslmode=''", "postgres://:p?w%20d@a?later_option=x%20y"}) {
    const Conninfo conninfo = Conninfo::parse(text);
    EXPECT_EQ(conninfo.to_string(), "host=a later_option='x y' password='p?w d'");
    EXPECT_EQ(conninfo.known_to_libpq().to_string(), "host=a password='p?w d'");
  }
  for (const char* text : {"host", "=a", "host='a", "postgres://a?host", "postgres://a?host=%zz"}) {
    EXPECT_THROW(Conninfo::parse(text), std::runtime_error) << text;
  }
}

TEST(Conninfo, NamesItsNodeAsTheClusterDoes) {
  const Conninfo conninfo = Conninfo::parse("host=db1 hostaddr=192.0.2.1");
  EXPECT_EQ(conninfo.first_node("192.0.2.2"), "192.0.2.1");
  EXPECT_EQ(conninfo.first_node("db2"), "db1");
}

TEST(Crc32c, AgreesWithBoostHoweverTheBytesAreSplit) {
  std::string bytes;
  for (int index = 0; index < 300; ++index) {
    bytes += static_cast<char>(index * 37);
  }
  boost::crc_optimal<32, 0x1EDC6F41, 0xFFFFFFFF, 0xFFFFFFFF, true, true> expected;
  expected.process_bytes(bytes.data(), bytes.size());
  for (std::size_t cut = 0; cut <= bytes.size(); ++cut) {
    EXPECT_EQ(crc32c(bytes.substr(cut), crc32c(bytes.substr(0, cut))), expected.checksum()) << cut;
  }
}

TEST(ServerLog, GivesEachErrorOfTheLatestRunOnce) {
  EXPECT_EQ(last_errors_in("1 FATAL:  old\n2 LOG:  starting PostgreSQL 15.1\n3 FATAL:  no slot\n3 DETAIL:  why\n"
                           "4 FATAL:  the database system is starting up\n5 FATAL:  no slot\n5 DETAIL:  why\n"
                           "6 LOG:  checkpoint\n6 DETAIL:  other\n"),
            "FATAL:  no slot DETAIL:  why");
  EXPECT_EQ(last_errors_in("1 LOG:  all is well\n"), "");
}

TEST(Conninfo, AnErrorDoesNotQuoteThePassword) {
  EXPECT_THAT([] { Conninfo::parse("password=my secret"); },
              ::testing::ThrowsMessage<std::runtime_error>(::testing::Not(::testing::HasSubstr("secret"))));
}

TEST(ConfFile, ReadsWhatPeopleWrite) {
  EXPECT_EQ(parse_parameters("# a = 1\n A 2 # two\r\nb='x''y\\'z\\101#'\n\nc = 3\nc='4'"),
            (Parameters{{"a", "2"}, {"b", "x'y'zA#"}, {"c", "4"}}));
}

TEST(ConfFile, AChangeKeepsOtherLinesAndStaysOneValue) {
  const std::string value = "'\nfsync = off \\ #";
  const std::string text = with_parameters("# note\nName = 1\nname_too = 2\nname = 3", {{"name", value}});
  EXPECT_EQ(text, "# note\nname_too = 2\nname = '''\\nfsync = off \\\\ #'\n");
  EXPECT_EQ(parse_parameters(text), (Parameters{{"name", value}, {"name_too", "2"}}));
  EXPECT_THROW(with_parameters("", {{"name", std::string(1, '\0')}}), std::invalid_argument);
}

TEST(ControlFile, RejectsWhatIsNone) {
  EXPECT_FALSE(parse_control_file(""));
  EXPECT_FALSE(parse_control_file(std::string(8192, '\0')));
}

TEST(Timeline, AServerThatLagsHasNotForked) {
  const Lineage promoted = lineage_of(2, "# note\n1\t0/100\tno recovery target specified\n", Lsn{0x200});
  EXPECT_EQ(find_fork(lineage_of(1, "", Lsn{0x100}), promoted), std::nullopt);
  EXPECT_EQ(find_fork(promoted, lineage_of(1, "", Lsn{0x80})), std::nullopt);
  EXPECT_EQ(find_fork(lineage_of(1, "", Lsn{0x300}), lineage_of(1, "", Lsn{0x80})), std::nullopt);
}

TEST(Timeline, AForkIsFoundByHistoryAndNotByNumber) {
  const Lineage promoted = lineage_of(2, "1\t0/100\t\n", Lsn{0x200});
  EXPECT_EQ(find_fork(lineage_of(1, "", Lsn{0x101}), promoted), Lsn{0x100});
  EXPECT_EQ(find_fork(lineage_of(2, "1\t0/180\t\n", Lsn{0x190}), promoted), Lsn{0x100});
  EXPECT_EQ(find_fork(lineage_of(3, "1\t0/100\t\n\n2\t0/150\t\n", Lsn{0x160}), promoted), Lsn{0x150});
}

TEST(Timeline, ALineageEndsAtItsPosition) {
  EXPECT_THAT(lineage_of(2, "1\t0/100\t\n", Lsn{0x80}), ElementsAre(TimelineSpan{1, Lsn{}, Lsn{0x80}}));
  EXPECT_THROW(lineage_of(2, "one\n", Lsn{0x80}), std::runtime_error);
}

TEST(Timeline, ReadsSegmentNames) {
  const Segment segment = parse_segment_name("0000000A000000020000000F", 16 << 20).value_or(Segment{});
  EXPECT_EQ(segment.timeline, 10U);
  EXPECT_EQ(segment.begin, Lsn{0x20F000000});
  EXPECT_FALSE(parse_segment_name("0000000A.history", 16 << 20));
}

TEST(PostmasterFiles, APidFileMayBeIncomplete) {
  const PidFile whole = parse_pid_file("42\n/data\n1700000000\n5432\n/run/postgresql\n\n  1 2\nstopping\n");
  EXPECT_EQ(whole.port, 5432);
  EXPECT_EQ(whole.socket_directory, "/run/postgresql");
  EXPECT_EQ(whole.status, PostmasterStatus::stopping);
  EXPECT_EQ(parse_pid_file("-42\n").pid, 42);
  EXPECT_EQ(parse_pid_file("").status, PostmasterStatus::starting);
}

TEST(PostmasterFiles, OptionsLoseTheDirectoryAndTheTemporaryOnes) {
  const LastRun run = parse_options_file(R"(/a b/postgres "-D" "/d" "-c" "x=it's $y" "--efm.temporary=on" "--z=1")");
  EXPECT_EQ(run.program, "/a b/postgres");
  EXPECT_EQ(quote_for_shell(run.options), R"('-c' 'x=it'\''s $y')");
  EXPECT_THAT(parse_options_file("/bin/postgres\n").options, ElementsAre());
}

TEST(Errors, AreClassifiedInAnyLanguageOfTheServer) {
  EXPECT_EQ(classify_error("failed: FATAL:  57P03: das Datenbanksystem startet").failure, Failure::transitional);
  EXPECT_EQ(classify_error("failed: ВАЖНО:  53300: уже слишком много клиентов").failure, Failure::refused);
  EXPECT_EQ(classify_error("failed: could not fork new process for connection").failure, Failure::refused);
  EXPECT_EQ(classify_error("failed: No route to host\n\tIs the server running on").failure, Failure::unreachable);
  EXPECT_EQ(classify_error("failed: Cannot assign requested address\n\tIs the server running on").failure,
            Failure::refused);
}

TEST(Progress, IsReadFromBothPrograms) {
  EXPECT_EQ(parse_progress("  12/345 kB (3%) copied").value_or(Progress{}).bytes_done, 12U * 1024);
  EXPECT_EQ(parse_progress("12/345 kB (3%), 0/1 tablespace").value_or(Progress{}).bytes_total, 345U * 1024);
  EXPECT_FALSE(parse_progress("pg_rewind: servers diverged at WAL location 0/3000000"));
}

TEST(PidFile, NeverGivesANegativeId) {
  EXPECT_EQ(parse_pid_file("-42\n").pid, 42);
  EXPECT_EQ(parse_pid_file("-2147483648\n").pid, 0);
  EXPECT_EQ(parse_pid_file("--1\n").pid, 0);
}

TEST(StateFile, IsRefusedIfCutAtAnyByte) {
  const Parameters notes{{"tablespaces", "/srv/one\n/srv/two\n"}, {"wal", "/srv/wal"}};
  const std::string text = format_state_file("A comment.", notes);
  EXPECT_EQ(parse_state_file(text), notes);
  for (std::size_t size = 0; size < text.size(); ++size) {
    EXPECT_FALSE(parse_state_file(text.substr(0, size))) << text.substr(0, size);
  }
}

TEST(StateFile, MayHaveItsVersionOnAnyLineButNotHalfAPath) {
  EXPECT_EQ(parse_state_file("version = '1'\nwal = '/srv/wal'\n"), (Parameters{{"wal", "/srv/wal"}}));
  EXPECT_FALSE(parse_state_file("version = '1'\nwal = '/srv"));
  EXPECT_FALSE(parse_state_file("version = '2'\n"));
}

TEST(SlotNames, AreValidDistinctAndRecognised) {
  EXPECT_THAT(member_slot_name("Db-1.example"), ::testing::StartsWith("efm_db_1_example_"));
  EXPECT_NE(member_slot_name("a-b"), member_slot_name("a.b"));
  EXPECT_EQ(member_slot_name(std::string(200, 'a')).size(), 63U);
  EXPECT_TRUE(is_member_slot(member_slot_name("::1")));
  EXPECT_FALSE(is_member_slot("efm_backups"));
  EXPECT_FALSE(is_member_slot("efm_20260101"));
}

}  // namespace
}  // namespace efm::postgres
