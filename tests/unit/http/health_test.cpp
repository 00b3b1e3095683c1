#include "http/health.h"

#include <gtest/gtest.h>

#include "unit/core/scene.h"

namespace efm::http {
namespace {

// The primary is a, and b its synchronous standby.
class HealthChecks : public testing::Test {
 protected:
  HealthChecks() {
    const core::test::Scene scene;
    snapshot.record = scene.record;
    snapshot.record->primary.commit_rule = {.count = 1, .names = {"b"}};
    for (const auto& [node, report] : scene.reports) {
      snapshot.nodes[node] = {.heard = true, .report = report};
      database(node).application_name = node;
    }
    snapshot.nodes["a"].report.lease_version = 1;
    database("a").senders = {{.application_name = "b", .sync_state = "sync"}};
  }

  core::Database& database(const NodeName& node) { return snapshot.nodes.at(node).report.database; }

  bool passes(const NodeName& node, const std::string& path, const Query& query = {}) {
    snapshot.self = node;
    return passes_check(snapshot, {path, query}).value();
  }

  core::Snapshot snapshot;
};

TEST_F(HealthChecks, LagTakesTheSizesThatPatroniTakes) {
  database("a").wal.received = Lsn{100 + (3ULL << 29U)};
  for (const std::string enough : {"1.5GB", "1536 MB", "1610612736", "2e9", ".5TB", "0x600MB"}) {
    EXPECT_TRUE(passes("b", "/replica", {{"lag", enough}})) << enough;
  }
  EXPECT_FALSE(passes("b", "/replica", {{"lag", "1.49GB"}}));
  for (const std::string bad : {"soon", "GB", "-1", "nan", "1 gigabyte"}) {
    EXPECT_THROW(passes("b", "/replica", {{"lag", bad}}), std::invalid_argument) << bad;
  }
}

TEST_F(HealthChecks, WithoutWordFromThePrimaryLagGoesByWhatTheStandbysHaveReceived) {
  snapshot.nodes["a"] = {};
  EXPECT_TRUE(passes("b", "/replica", {{"lag", "0"}}));
  database("c").wal.received = Lsn{2000};
  EXPECT_FALSE(passes("b", "/replica", {{"lag", "1kB"}}));
  EXPECT_FALSE(passes("c", "/replica", {{"lag", "1kB"}}));
  EXPECT_TRUE(passes("c", "/readiness", {{"lag", "1kB"}, {"mode", "write"}}));
}

TEST_F(HealthChecks, ASynchronousStandbyNeverPassesForAnAsynchronousOne) {
  EXPECT_TRUE(passes("b", "/read-only-synchronous"));
  snapshot.nodes["a"].heard = false;
  EXPECT_TRUE(passes("b", "/sync/"));
  snapshot.nodes["a"] = {};
  EXPECT_FALSE(passes("b", "/async"));
  EXPECT_TRUE(passes("c", "/async"));
}

TEST_F(HealthChecks, TagsCountWherePatroniCountsThem) {
  const Query tagged{{"tag_zone", "east"}};
  EXPECT_TRUE(passes("a", "/primary", tagged));
  EXPECT_TRUE(passes("b", "/readiness", tagged));
  EXPECT_FALSE(passes("a", "/read-only", tagged));
  EXPECT_FALSE(passes("b", "/replica", tagged));
}

TEST_F(HealthChecks, ADoubtAboutThePrimaryIsNotItsDemotion) {
  database("a").state = core::ServerState::refusing;
  EXPECT_TRUE(passes("a", "/primary"));
  for (const auto state : {core::ServerState::unknown, core::ServerState::unresponsive}) {
    database("a").state = state;
    EXPECT_FALSE(passes("a", "/primary"));
    EXPECT_TRUE(may_yet_serve_writes(snapshot));
  }
  snapshot.nodes["a"].report.condition = core::Condition::isolated;
  EXPECT_TRUE(may_yet_serve_writes(snapshot));
  snapshot.nodes["a"].report.condition = core::Condition::failed;
  EXPECT_FALSE(may_yet_serve_writes(snapshot));
}

TEST_F(HealthChecks, ThePrimaryPassesWhilePoolersDrainAndUntilItHasStopped) {
  snapshot.record->operation.emplace().phase = core::Phase::shutting_down;
  EXPECT_TRUE(passes("a", "/primary"));
  database("a").state = core::ServerState::stopped;
  EXPECT_FALSE(passes("a", "/primary"));
  EXPECT_FALSE(may_yet_serve_writes(snapshot));
}

}  // namespace
}  // namespace efm::http
