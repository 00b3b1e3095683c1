#include "core/primary/routing.h"

#include <gtest/gtest.h>

#include "core/primary/local/duty.h"
#include "unit/core/scene.h"

namespace efm::core {
namespace {

Routing routing_on(const NodeName& self, const test::Scene& scene, RoutingRules rules = {}) {
  Snapshot snapshot{.self = self, .record = scene.record, .coordinator = "w"};
  for (const auto& [node, member] : scene.record.members) {
    snapshot.nodes[node] = scene.reports.contains(node)
                               ? NodeStatus{.heard = true, .report = scene.reports.at(node)}
                               : NodeStatus{.probe = scene.reports.at(self).watches.at(node).answer};
  }
  return plan_routing(snapshot, rules);
}

TEST(Routing, EachAgentSpeaksForItsNodeAndTheCoordinatorForTheLost) {
  test::Scene scene;
  scene.lose("c");
  scene.record.members["c"].presence = Presence::missing;
  EXPECT_EQ(routing_on("a", scene), (Routing{"a", "a"}));
  EXPECT_EQ(routing_on("b", scene), (Routing{"a", "b"}));
  EXPECT_EQ(routing_on("w", scene), (Routing{"a", "", {"c"}}));

  scene.reports["w"].watches["c"].answer = ProbeAnswer::read_only;
  EXPECT_EQ(routing_on("w", scene), Routing{"a"});
  scene.reports["b"].condition = Condition::failed;
  EXPECT_EQ(routing_on("b", scene), (Routing{"a", "", {"b"}}));
  scene.record.operation.emplace();
  EXPECT_EQ(routing_on("b", scene), Routing{});
}

TEST(Routing, APrimaryWithoutASuccessorIsDetachedOnlyOnRequest) {
  test::Scene scene;
  scene.reports["a"].condition = Condition::failed;
  EXPECT_EQ(routing_on("a", scene), Routing{"a"});
  scene.reports["a"].condition = Condition::isolated;
  EXPECT_EQ(routing_on("a", scene), Routing{"a"});
  EXPECT_EQ(routing_on("a", scene, {.detaches_isolated_primary = true}).detach, NodeSet{"a"});

  scene.lose("a");
  scene.record.members["a"].presence = Presence::missing;
  scene.reports["w"].watches["a"].answer = ProbeAnswer::writable;
  EXPECT_EQ(routing_on("w", scene), Routing{"a"});
  EXPECT_EQ(routing_on("w", scene, {.detaches_silent_primary = true}).detach, NodeSet{"a"});
}

TEST(VipRelease, WaitsForSessionsOnlyBrieflyAndWithinTheLease) {
  test::Scene scene;
  const Instant soon = scene.now.after(Duration{10});
  EXPECT_EQ(vip_closing_time(scene.view(), {Right::held, Instant::max()}), Instant::min());
  scene.settings.self = "a";
  EXPECT_EQ(vip_closing_time(scene.view(), {Right::held, Instant::max()}), scene.now.after(scene.settings.lateness()));
  EXPECT_EQ(vip_closing_time(scene.view(), {Right::held, soon}), soon);
  EXPECT_EQ(vip_closing_time(scene.view(), {Right::lapsed, soon}), Instant::min());
}

TEST(VipRelease, RefusesClientsUnlessTheServerMayResumeOrTheAddressHasMoved) {
  test::Scene scene;
  scene.settings.self = "a";
  scene.settings.vip = scene.reports["b"].vip = "192.0.2.50";
  const LocalState local{.database = scene.reports["a"].database};
  EXPECT_TRUE(refuses_vip_clients(scene.view(), local, Right::held));
  EXPECT_FALSE(refuses_vip_clients(scene.view(), local, Right::lapsed));
  scene.reports["b"].holds_vip = true;
  EXPECT_FALSE(refuses_vip_clients(scene.view(), local, Right::held));
}

}  // namespace
}  // namespace efm::core
