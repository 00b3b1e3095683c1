// Where the primary goes, and the groups that follow the database. The primary begins on a.
#include <gmock/gmock.h>

#include "core/base/text.h"
#include "sim/groups.h"

namespace efm::sim {
namespace {

using core::command::GroupVerb;
using core::command::ManageGroup;
using core::command::ManageNode;
using core::command::NodeVerb;
using core::command::Promote;
using testing::AllOf;
using testing::Contains;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

// The domain d, which ranks the nodes whose letters are given.
std::string domain_of(const std::string& flags, const std::string& nodes) {
  std::string members;
  for (const char node : nodes) {
    members += fmt::format("<failoverdomainnode name='host-{}'/>", node);
  }
  return fmt::format("<failoverdomains><failoverdomain name='d' {}>{}</failoverdomain></failoverdomains>", flags,
                     members);
}

std::string primary_in(const std::string& flags, const std::string& nodes) {
  return domain_of(flags, nodes) + "<primary domain='d' failback_delay='20'/>";
}

std::string app_with(const std::string& attributes = "") {
  return fmt::format("<service name='app' follow='primary' takeover='lease' {}><Client name='app'/></service>",
                     attributes);
}

constexpr const char* backup_group = "<service name='backup' follow='standby'><R name='backup'/></service>";

class PlacementStory : public testing::Test {
 protected:
  PlacementStory()
      : cluster(with_groups({.witnesses = 2,
                             .configure = [](core::Settings& settings) { settings.auto_rewind = true; },
                             .uses_codec = true})),
        resources(cluster.environment().resources) {
    order(core::command::SetPriority{"b", 1});
  }

  std::string order(const core::ClusterCommand& command) {
    const core::Reply reply = cluster.order("w", command);
    EXPECT_TRUE(reply.ok) << reply.text;
    cluster.run(4s);
    return reply.text;
  }

  std::string refusal_of(const core::ClusterCommand& command) {
    const core::Reply reply = cluster.order("w", command);
    return reply.ok ? "it was obeyed" : reply.text;
  }

  std::string apply(const std::string& rm) { return order(apply_of(rm)); }
  core::Snapshot status() { return cluster.host("w").agent->snapshot(); }

  bool is_primary_within(const NodeName& node, Duration limit) {
    return cluster.run_until([&] { return cluster.writer() == node && !cluster.record().operation; }, limit);
  }

  bool stays_primary(const NodeName& node) {
    return !cluster.run_until([&] { return cluster.writer() != node; }, 60s);
  }

  bool runs_within(const std::string& resource, const NodeName& node, Duration limit) {
    return cluster.run_until([&] { return resources.where(resource) == node && group_defect(cluster).empty(); }, limit);
  }

  // Only the other standby gets the last commits of a, whose files nobody can read afterwards. Returns their end.
  std::uint64_t lose_primary_ahead_of(const NodeName& laggard) {
    cluster.cut("a", laggard);
    cluster.run(1s);
    cluster.power_off("a");
    cluster.heal_network();
    const std::uint64_t end = cluster.server(laggard == "b" ? "c" : "b")->wal.end();
    EXPECT_GT(end, cluster.server(laggard)->wal.end());
    return end;
  }

  // The standbys stay in touch, but the one cannot stream from the other.
  void spoil_next_fetch(const NodeName& node) {
    ASSERT_TRUE(cluster.run_until(
        [&] {
          const auto& operation = cluster.record().operation;
          return operation && operation->phase == core::Phase::catching_up;
        },
        10s, 1ms));
    cluster.refuse_clients(node);
  }

  Cluster cluster;
  Resources& resources;
};

TEST_F(PlacementStory, TheDomainsRankBeatsThePriorityListAndASmallLeadInWal) {
  apply(primary_in("ordered='1'", "acb"));
  EXPECT_EQ(status().successor, "c");
  const std::uint64_t end = lose_primary_ahead_of("c");
  ASSERT_TRUE(is_primary_within("c", 10s));
  EXPECT_GE(static_cast<std::uint64_t>(cluster.record().history.back().position), end);
}

TEST_F(PlacementStory, ThePreferredStandbyGivesWayIfItCannotFetchTheWal) {
  apply(primary_in("ordered='1'", "acb"));
  lose_primary_ahead_of("c");
  spoil_next_fetch("c");
  EXPECT_TRUE(is_primary_within("b", 40s));
}

TEST_F(PlacementStory, AFailoverWaitsForWalThatOnlyANodeOutsideTheRestrictedDomainHas) {
  apply(primary_in("restricted='1'", "ac"));
  lose_primary_ahead_of("c");
  spoil_next_fetch("c");
  cluster.run(20s);
  EXPECT_EQ(cluster.writer(), "");
  EXPECT_THAT(cluster.record().history.back().steps.back().detail, HasSubstr("b may hold the only copy"));
  cluster.refuse_clients("c", false);
  EXPECT_TRUE(is_primary_within("c", 60s));
}

TEST_F(PlacementStory, ARestrictedDomainWithoutAStandbyIsNotReadyAndAWiderOneEndsTheWait) {
  EXPECT_THAT(apply(primary_in("restricted='1'", "a")), HasSubstr("so nothing fails over"));
  EXPECT_FALSE(status().failover_ready);
  EXPECT_THAT(status().obstacles, Contains(HasSubstr("b is outside the primary's restricted domain")));
  EXPECT_THAT(refusal_of(Promote{.switchover = true, .target = "b"}), HasSubstr("restricted domain"));
  cluster.power_off("a");
  cluster.run(30s);
  EXPECT_EQ(cluster.writer(), "");
  EXPECT_THAT(status().activity, HasSubstr("restricted domain"));
  apply(primary_in("restricted='1'", "ac"));
  EXPECT_TRUE(is_primary_within("c", 5s));
}

TEST_F(PlacementStory, ThePrimaryFailsBackWithItsFollowerOnceThePreferredNodeHasBeenFitWithoutABreak) {
  apply(primary_in("ordered='1'", "abc") + app_with());
  cluster.power_off("a");
  ASSERT_TRUE(runs_within("app", "b", 15s));
  EXPECT_THAT(status().warnings, Contains(HasSubstr("though its domain prefers a")));
  cluster.power_on("a");
  ASSERT_TRUE(cluster.run_until([&] { return contains(status().activity, "fails back from b to a"); }, 20s));
  cluster.run(15s);
  cluster.kill_agent("a");
  cluster.run(3s);
  cluster.start_agent("a");
  EXPECT_FALSE(is_primary_within("a", 15s));
  EXPECT_TRUE(runs_within("app", "a", 20s));
  EXPECT_EQ(resources.stops_without_database, 0);
}

TEST_F(PlacementStory, WithNofailbackThePrimaryOnlyMovesIntoItsDomain) {
  apply(primary_in("ordered='1' nofailback='1'", "ba"));
  EXPECT_TRUE(stays_primary("a"));
  core::command::Apply change = apply_of(primary_in("ordered='1' nofailback='1'", "cb"));
  change.dry_run = true;
  EXPECT_THAT(order(change), HasSubstr("fails back from a to c"));
  EXPECT_TRUE(stays_primary("a"));
  change.dry_run = false;
  order(change);
  EXPECT_TRUE(is_primary_within("c", 25s));
}

TEST_F(PlacementStory, ASwitchoverByHandHoldsUntilThePreferredNodeHasBeenAwayOrDrained) {
  apply(primary_in("ordered='1'", "acb"));
  order(Promote{.switchover = true});
  EXPECT_TRUE(stays_primary("c"));
  EXPECT_THAT(status().warnings, Contains(HasSubstr("moved by hand")));
  order(ManageNode{NodeVerb::drain, "a"});
  EXPECT_TRUE(stays_primary("c"));
  order(ManageNode{NodeVerb::undrain, "a"});
  EXPECT_TRUE(is_primary_within("a", 25s));
}

TEST_F(PlacementStory, NothingFailsBackDuringAPauseOrAwayFromItsFollowers) {
  order(core::command::Pause{true});
  apply(primary_in("ordered='1'", "ba"));
  EXPECT_TRUE(stays_primary("a"));
  apply(primary_in("ordered='1'", "ba") + R"(<failoverdomains><failoverdomain name="home" restricted="1">
        <failoverdomainnode name="a"/></failoverdomain></failoverdomains>)" +
        app_with("domain='home'"));
  order(core::command::Pause{false});
  EXPECT_TRUE(stays_primary("a"));
  EXPECT_THAT(status().warnings, Contains(HasSubstr("cannot run there: app")));
}

TEST_F(PlacementStory, AFailbackThatKeepsFailingIsTriedEverLess) {
  apply(primary_in("ordered='1'", "ba"));
  int attempts = 0;
  const auto has_begun = [&] { return cluster.record().operation.has_value(); };
  for (const Time end = cluster.world().now() + 6min; cluster.run_until(has_begun, end - cluster.world().now());) {
    ++attempts;
    cluster.kill_agent("b");
    ASSERT_TRUE(cluster.run_until([&] { return !has_begun(); }, 60s));
    cluster.start_agent("b");
  }
  EXPECT_EQ(attempts, 4);  // After 20, 40, 80 and 160 seconds.
  EXPECT_EQ(cluster.writer(), "a");
}

TEST_F(PlacementStory, ADrainedStandbyIsPromotedOnlyIfThereIsNoOther) {
  order(ManageNode{NodeVerb::drain, "host-b"});
  EXPECT_THAT(refusal_of(Promote{.switchover = true, .target = "b"}), HasSubstr("b is drained"));
  EXPECT_THAT(order(Promote{.switchover = true, .dry_run = true}), HasSubstr("from a to c"));
  lose_primary_ahead_of("c");
  ASSERT_TRUE(is_primary_within("c", 10s));
  cluster.run(10s);
  EXPECT_TRUE(status().failover_ready);
  cluster.power_off("c");
  EXPECT_TRUE(is_primary_within("b", 10s));
}

TEST_F(PlacementStory, AFailoverGoesWhereTheFollowerCanRun) {
  EXPECT_THAT(apply(domain_of("restricted='1'", "ac") + app_with("domain='d'")), HasSubstr("b may be promoted"));
  EXPECT_THAT(order(Promote{.switchover = true, .target = "b", .dry_run = true}), HasSubstr("cannot run there: app"));
  lose_primary_ahead_of("c");
  EXPECT_TRUE(runs_within("app", "c", 15s));
  EXPECT_EQ(cluster.count_events("group_failed"), 0);
  cluster.run(10s);
  EXPECT_THAT(status().warnings, Contains(HasSubstr("would promote b, where these groups could not follow it: app")));
}

TEST_F(PlacementStory, AFailoverAvoidsAStandbyOnWhichTheFollowersAgentIsBroken) {
  apply(app_with());
  resources.forced_codes = {{"b probe app", core::ocf::generic_error}, {"b stop app", core::ocf::generic_error}};
  cluster.kill_agent("b");
  cluster.start_agent("b");
  cluster.run(20s);
  EXPECT_EQ(cluster.count_events("group_failed"), 1);
  cluster.kill_database("a");
  EXPECT_TRUE(runs_within("app", "c", 10s));
}

TEST_F(PlacementStory, AFollowerAndWhatDependsOnItStopBeforeASwitchoverAndStartAfterIt) {
  apply(app_with() + domain_of("restricted='1'", "w") +
        "<service name='web' depend='app' domain='d'><R name='web'/></service>");
  resources.calls.clear();
  resources.slow_percent = 100;
  order(Promote{.switchover = true});
  EXPECT_TRUE(runs_within("app", "b", 10s));
  EXPECT_THAT(resources.calls, ElementsAre("w stop web", "a stop app", "b start app", "w start web"));
  EXPECT_EQ(resources.stops_without_database, 0);
  EXPECT_EQ(cluster.count_events("group_failed") + cluster.count_events("group_unplaced"), 0);
}

TEST_F(PlacementStory, ASwitchoverThatIsCancelledByItsChecksLeavesTheFollowerAlone) {
  apply(app_with());
  resources.calls.clear();
  cluster.hang_database("a");
  cluster.ask("w", Promote{.switchover = true});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.record().operation.has_value(); }, 1s, 1ms));
  cluster.stop_agent("b");
  ASSERT_TRUE(cluster.run_until([&] { return !cluster.record().operation; }, 3s, 1ms));
  EXPECT_THAT(resources.calls, IsEmpty());
}

TEST_F(PlacementStory, AFollowerThatCannotStopCancelsTheSwitchoverOnce) {
  apply(app_with());
  resources.forced_codes["a stop app"] = core::ocf::generic_error;
  order(Promote{.switchover = true});
  EXPECT_EQ(cluster.writer(), "a");
  EXPECT_THAT(cluster.record().history.back().steps.back().detail, HasSubstr("the stop of app failed"));
  order(Promote{.switchover = true});
  EXPECT_EQ(cluster.writer(), "b");
}

TEST_F(PlacementStory, RestartsOfTheDatabaseAndABootAreNotHeldAgainstItsFollower) {
  apply(primary_in("restricted='1'", "a") + app_with("recovery='disable'"));
  for (int round = 0; round < 20; ++round) {
    cluster.stop_database("a");
    ASSERT_TRUE(cluster.run_until([&] { return cluster.server("a")->postmaster == Postmaster::absent; }, 5s));
    cluster.run(cluster.world().draw(0ms, 2s));
    cluster.start_database("a");
    cluster.run(cluster.world().draw(3s, 4s));
    ASSERT_TRUE(runs_within("app", "a", 5s)) << round;
  }
  cluster.power_off("a");
  cluster.power_on("a");
  cluster.run(1s);
  EXPECT_TRUE(runs_within("app", "a", 20s));
  EXPECT_EQ(cluster.count_events("group_disabled"), 0);
}

TEST_F(PlacementStory, AFollowersOwnFailureStillCounts) {
  apply(app_with("recovery='disable'"));
  resources.running["a"].clear();
  cluster.run(3s);
  EXPECT_EQ(cluster.count_events("group_disabled"), 1);
}

TEST_F(PlacementStory, AGroupLeavesAStandbyBeforeThatIsPromoted) {
  apply(domain_of("ordered='1' nofailback='1'", "wbca") +
        "<service name='backup' follow='standby' domain='d'><R name='backup'/></service>");
  ASSERT_EQ(resources.where("backup"), "b");
  resources.slow_percent = 100;
  cluster.ask("w", Promote{.switchover = true, .target = "b"});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.writer() == "b"; }, 10s));
  EXPECT_NE(resources.where("backup"), "b");
  EXPECT_TRUE(cluster.run_until([&] { return group_defect(cluster).empty(); }, 10s)) << group_defect(cluster);
}

TEST_F(PlacementStory, AGroupStaysOnItsStandbyThroughAFailoverAndLeavesOneThatStopsStreaming) {
  apply(backup_group);
  order(ManageGroup{GroupVerb::relocate, "backup", 0, "c"});
  EXPECT_THAT(refusal_of(ManageGroup{GroupVerb::relocate, "backup", 0, "a"}), HasSubstr("cannot run on a"));
  resources.calls.clear();
  cluster.run_until([&] { return cluster.server("b")->wal.end() >= cluster.server("c")->wal.end(); }, 5s);
  cluster.kill_database("a");
  ASSERT_TRUE(is_primary_within("b", 5s));
  cluster.run(20s);
  EXPECT_THAT(resources.calls, IsEmpty());
  cluster.stop_database("c");
  EXPECT_TRUE(runs_within("backup", "a", 5s));
}

TEST_F(PlacementStory, AFencedPrimaryIsConfirmedDownByNameWithoutAServicesFileAndReplacedAtOnce) {
  for (const NodeName& node : cluster.nodes()) {
    cluster.host(node).settings.reset.database_takeover_is_fenced = true;
    cluster.kill_agent(node);
    cluster.start_agent(node);
    cluster.run(10s);
  }
  EXPECT_THAT(refusal_of(ManageNode{NodeVerb::confirm_down, "host-a"}), HasSubstr("is not down"));
  EXPECT_THAT(refusal_of(ManageNode{NodeVerb::confirm_down, "host-z"}), HasSubstr("exactly one member"));
  cluster.power_off("a");
  ASSERT_TRUE(cluster.run_until([&] { return cluster.count_events("promotion_cancelled") == 1; }, 5min));
  cluster.run(1s);
  EXPECT_THAT(status().activity, AllOf(HasSubstr("tried again"), HasSubstr("confirm-down")));
  order(ManageNode{NodeVerb::confirm_down, "host-a"});
  EXPECT_NE(cluster.writer(), "");
}

}  // namespace
}  // namespace efm::sim
