#include <fmt/core.h>

#include "host/files/files.h"
#include "postgres/client/passfile.h"
#include "postgres/rejoin/rejoin.h"
#include "postgres/replication/password_keeper.h"
#include "unit/postgres/node.h"

namespace efm::postgres::testing {
namespace {

class Passwords : public WithPostgres {
 protected:
  static void give_agent(Node& node, const std::string& password) {
    node.settings.database.password.script = {node.folder() / "password"};
    node.write_script(node.folder() / "password", fmt::format("echo \"{}\"", password));
  }

  static std::string renewed(const Node& node, const std::string& conninfo) {
    return renew_password({std::make_shared<Instance>(node.settings), {}}, Conninfo::parse(conninfo)).to_string();
  }

  static std::string passfile(const Node& node) {
    return host::read_file_if_exists(agents_passfile(node.settings)).value_or("");
  }
};

TEST_F(Passwords, WhatIsTheDbasStaysAndABorrowedPathBecomesTheNodesOwn) {
  Node& node = add_node();
  give_agent(node, "a:b");
  for (const char* own : {"password=other user=replicator", "passfile=/etc/mine user=efm", "user=efm"}) {
    EXPECT_EQ(renewed(node, own), own);
  }
  EXPECT_EQ(passfile(node), "");

  EXPECT_EQ(renewed(node, "passfile=/elsewhere/efm.passfile user=efm"),
            fmt::format("passfile={} user=efm", agents_passfile(node.settings).string()));
  EXPECT_EQ(passfile(node), "*:*:*:efm:a\\:b\n");
}

TEST_F(Passwords, DbPassfileServesUntilTheAgentIsGivenAPassword) {
  Node& node = add_node();
  const std::string written = fmt::format("passfile={} user=efm", node.settings.database.passfile.string());
  EXPECT_EQ(renewed(node, written), written);
  give_agent(node, "rotated");
  EXPECT_THAT(renewed(node, written), HasSubstr("state/efm.passfile"));
}

TEST_F(Passwords, ALendersPassfileGivesWayToTheNodesOwnUnlessOnlyItServes) {
  Node& primary = add_primary();
  Node& node = add_node();
  const auto chosen = [&](const std::string& user, const fs::path& lent) {
    const core::UpstreamSettings borrowed{.conninfo = fmt::format("passfile={} user={}", lent.string(), user)};
    const Upstream upstream =
        choose_upstream({std::make_shared<Instance>(node.settings), {}}, primary.name(), borrowed, true);
    return fs::path{Conninfo::parse(upstream.conninfo).get("passfile")};
  };
  const fs::path& own = node.settings.database.passfile;
  const fs::path& lenders = primary.settings.database.passfile;
  EXPECT_EQ(chosen("efm", lenders), own);
  EXPECT_EQ(chosen("replicator", node.folder() / "absent"), own);
  EXPECT_EQ(chosen("replicator", lenders), lenders);

  host::write_file_durably(own, "*:*:postgres:efm:it's secret\n", {.owner = postgres_account()});
  EXPECT_EQ(chosen("efm", lenders), lenders);
}

TEST_F(Passwords, AMistypedPasswordDoesNotDisplaceOneThatWorks) {
  Node& node = add_primary();
  const std::string written =
      fmt::format("host={} password='it\\'s secret' port={} user=efm", node.name(), node.settings.database.port);
  give_agent(node, "mistyped");
  EXPECT_EQ(renewed(node, written), written);

  give_agent(node, "it's secret");
  const std::string with_file = renewed(node, written);
  EXPECT_THAT(with_file, Not(HasSubstr("secret")));
  give_agent(node, "mistyped");
  renewed(node, with_file);
  EXPECT_THAT(passfile(node), HasSubstr("it's secret"));
}

TEST_F(Passwords, AScriptsNewPasswordIsNoticedWithoutAReload) {
  Node& primary = add_primary();
  Node& standby = add_standby(primary, "user=efm password='it\\'s secret'");
  give_agent(standby, "it's secret");
  standby.restart_agent();
  standby.look();
  const PasswordKeeper keeper(standby.server);
  EXPECT_TRUE(eventually([&] { return standby.sql("SHOW primary_conninfo").find("passfile") != std::string::npos; }));

  primary.sql("ALTER ROLE efm PASSWORD 'rotated'");
  give_agent(standby, "rotated");

  EXPECT_TRUE(eventually([&] { return passfile(standby) == "*:*:*:efm:rotated\n"; }));
}

TEST_F(Passwords, APrimaryForgetsTheDbasPasswordOnceItIsRefused) {
  Node& node = add_standby(add_primary());
  node.must(task::Detach{});
  node.must(task::Promote{});
  node.sql("ALTER ROLE replicator PASSWORD 'rotated'");
  ASSERT_THAT(node.look().upstream_settings.conninfo, HasSubstr("password=other"));

  const PasswordKeeper keeper(node.server);

  EXPECT_TRUE(eventually([&] { return node.look().upstream_settings.conninfo.find("password") == std::string::npos; }));
  EXPECT_THAT(host::read_file(node.folder() / "state/upstream.conf"), Not(HasSubstr("other")));
}

}  // namespace
}  // namespace efm::postgres::testing
