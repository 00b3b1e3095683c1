// Which of a pooler's databases are the cluster's, and how the included file is rewritten.
#include <gmock/gmock.h>

#include "host/files/files.h"
#include "pgbouncer/include_file.h"
#include "pgbouncer/routes.h"
#include "support/temporary_directory.h"

namespace efm::pgbouncer {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;
using testing::ThrowsMessage;

TEST(IncludeFile, OnlyTheHostsChange) {
  const std::vector<std::pair<std::string, std::string>> cases{
      {"app = host=old dbname=app\n", "app = host=new dbname=app\n"},
      {"  app=port=5432   host = old  \r\n", "  app=port=5432   host = new  \r\n"},
      {"app = host='old' password='a'' host=b'", "app = host=new password='a'' host=b'"},
      {"app = host=one,two\n", "app = host=new\n"},
      {"app = dbname=app\r\n* =\n", "app = dbname=app host=new\r\n* = host=new\n"},
      {"; x = host=old\n# y\n\n%include /other\napp = host=old",
       "; x = host=old\n# y\n\n%include /other\napp = host=new"},
      {"[databases]\napp = host=old\n[peers]\n1 = host=old\n", "[databases]\napp = host=new\n[peers]\n1 = host=old\n"},
  };
  for (const auto& [before, after] : cases) {
    EXPECT_EQ(point_entries(before, "new").text, after);
  }
}

TEST(IncludeFile, NamesMayBeQuoted) {
  EXPECT_THAT(point_entries("\"a = \"\"b\" = host=old\nc = host=old", "new").names, ElementsAre("a = \"b", "c"));
}

TEST(IncludeFile, AFaultNamesItsLineAndShowsNoPassword) {
  for (const std::string line :
       {"b = password='secret", "b = secret", "b = \"host=secret\"", "secret", "b = password=secret x", "= a=secret"}) {
    const auto read = [&] { point_entries("a = host=old\n" + line, "new"); };
    EXPECT_THAT(read, ThrowsMessage<std::runtime_error>(AllOf(HasSubstr("line 2"), Not(HasSubstr("secret"))))) << line;
  }
  EXPECT_THAT([] { point_entries("; none\n", "new"); }, ThrowsMessage<std::runtime_error>(HasSubstr("no database")));
}

TEST(IncludeFile, ARewriteKeepsTheMode) {
  const test::TemporaryDirectory folder;
  const auto path = folder.path() / "primary.ini";
  host::write_file_durably(path, "app = host=old\n", {.mode = 0640});

  EXPECT_THAT(point_file(path, "2001:db8::2"), ElementsAre("app"));
  EXPECT_EQ(host::read_file(path), "app = host=2001:db8::2\n");
  EXPECT_EQ(std::filesystem::status(path).permissions(), std::filesystem::perms{0640});
}

TEST(Routes, AnEntryIsJudgedByItsHostAndPort) {
  Routes routes{"192.0.2.11", 5432, host::Deadline{std::chrono::seconds{60}}};
  const auto leads_to = [&](const std::string& host, std::uint16_t port, const std::string& target) {
    return routes.leads_to({.host = host, .port = port}, {target});
  };
  EXPECT_TRUE(leads_to("192.0.2.50", 5432, "192.0.2.50"));
  EXPECT_TRUE(leads_to("192.0.2.7, 192.0.2.50", 5432, "192.0.2.50"));
  EXPECT_TRUE(leads_to("2001:DB8:0::50", 5432, "2001:db8::50"));
  EXPECT_FALSE(leads_to("192.0.2.50", 5433, "192.0.2.50"));
  EXPECT_FALSE(leads_to("192.0.2.5", 5432, "192.0.2.50"));
  for (const std::string own : {"", "/run/postgresql", "127.0.0.1", "localhost"}) {
    EXPECT_TRUE(leads_to(own, 5432, "192.0.2.11")) << own;
    EXPECT_FALSE(leads_to(own, 5432, "192.0.2.12")) << own;
  }
}

TEST(Consoles, ALoopbackAddressStandsForThisNode) {
  config::Settings settings;
  settings.node.name = "192.0.2.11";
  settings.pgbouncer = {.consoles = {"127.0.0.1:6432", "192.0.2.20:6432"}, .include_file = "/etc/primary.ini"};

  EXPECT_EQ(console_name(settings, "127.0.0.1:6432"), "192.0.2.11:6432");
  EXPECT_EQ(console_name(settings, "192.0.2.20:6432"), "192.0.2.20:6432");
  EXPECT_TRUE(includes_own_file(settings, "192.0.2.11:6432"));
  EXPECT_FALSE(includes_own_file(settings, "192.0.2.20:6432"));
}

}  // namespace
}  // namespace efm::pgbouncer
