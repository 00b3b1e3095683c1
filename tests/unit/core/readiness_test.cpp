#include "core/primary/readiness/readiness.h"

#include <gmock/gmock.h>

#include "core/primary/failover/diagnosis.h"
#include "core/primary/failover/succession.h"
#include "core/primary/readiness/comparison.h"
#include "core/primary/readiness/monitor.h"
#include "unit/core/scene.h"

namespace efm::core::test {
namespace {

using namespace std::chrono_literals;
using testing::AllOf;
using testing::ElementsAre;
using testing::Field;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Optional;

// Every agent has checked every node, and found nothing.
struct Checks : Scene, testing::Test {
  Checks() {
    for (auto& [node, report] : reports) {
      report.readiness = Shared{passed};
    }
  }

  void amend(const NodeName& node, const std::function<void(Readiness&)>& change) {
    Readiness readiness = *reports.at(node).readiness;
    change(readiness);
    reports.at(node).readiness = Shared{readiness};
  }

  void find(const NodeName& finder, Concern concern) {
    concern.cause = finder + " finds " + concern.check + " of " + concern.node + ".";
    amend(finder, [&](Readiness& readiness) { readiness.concerns.push_back(concern); });
  }

  void doubt(const NodeName& node, const char* name = check::hooks) {
    find(node, {.check = name, .node = node, .spoils_promotion = true});
  }

  std::string obstacles() const {
    std::string text;
    for (const Obstacle& obstacle : node_loss_obstacles(view())) {
      text += obstacle.text;
    }
    return text;
  }

  std::optional<NodeName> successor() const { return best_candidate(view(), standby_positions(view())); }

  std::optional<std::string> objection(const command::Promote& command = {.switchover = true}) const {
    return readiness_objection(view(), "b", command);
  }

  std::vector<Concern> comparisons() const {
    return compare_with_others(view(), passed.limits, reports.at("a").readiness->limits);
  }

  Effects decide_at(Duration time) {
    now = Now{Instant{time}, WallTime{}};
    Effects effects;
    monitor.decide(view(), reports.at(settings.self).readiness, requests, effects);
    return effects;
  }

  const std::vector<Concern>& own_concerns() const { return reports.at(settings.self).readiness->concerns; }

  const Readiness passed{.examined = {"a", "b", "c"}, .limits = {{"max_connections", 100}}};
  ReadinessMonitor monitor;
  Requests requests;
};

TEST_F(Checks, ADoubtfulStandbyComesLastAndIsStillTried) {
  doubt("b");
  EXPECT_EQ(successor(), "c");
  EXPECT_EQ(obstacles(), "");
  doubt("c");
  EXPECT_THAT(obstacles(), AllOf(HasSubstr("hooks of b"), HasSubstr("hooks of c")));
  lose("a");
  EXPECT_EQ(successor(), "b");
  EXPECT_THAT(failover_obstacles(view()), IsEmpty());
}

TEST_F(Checks, NoResultsAndAdviceAreUnknownButAFirstRoundIsWaitedFor) {
  reports["b"].readiness = {};
  find("w", {.check = check::login, .node = "b", .is_advice = true});
  EXPECT_EQ(obstacles(), "");
  EXPECT_EQ(objection(), std::nullopt);
  reports["b"].readiness = Shared{Readiness{}};
  EXPECT_THAT(obstacles(), HasSubstr("yet to finish"));
}

TEST_F(Checks, WalThatNobodyCanFetchIsNotPassedOverLightly) {
  reports["b"].database.wal.received = Lsn{200};
  find("c", {.check = check::streaming, .node = "b", .spoils_promotion = true});
  EXPECT_EQ(successor(), "c");
  lose("a");
  EXPECT_EQ(successor(), "b");
  find("c", {.check = check::address, .node = "b", .spoils_promotion = true});
  EXPECT_EQ(successor(), "c");
  record.primary.commit_rule = {.count = 1, .names = {"*"}};
  EXPECT_EQ(successor(), "b");
}

TEST_F(Checks, ASynchronousStandbyThatCouldNotDetachSpoilsTheFailoverToAnother) {
  doubt("c", check::configuration);
  EXPECT_EQ(obstacles(), "");
  record.primary.commit_rule = {.count = 1, .names = {"*"}};
  EXPECT_THAT(obstacles(), HasSubstr("configuration of c"));
}

TEST_F(Checks, AVoterThatCannotStoreTheRecordCountsOnlyIfItIsNeeded) {
  find("w", {.check = check::state_folder, .node = "w", .spoils_vote = true});
  EXPECT_THAT(obstacles(), HasSubstr("state_folder of w"));
  record.voters.erase("w");
  EXPECT_EQ(obstacles(), "");
}

TEST_F(Checks, WhatThePrimaryFindsOrLacksStopsOnlyASwitchover) {
  find("a", {.check = check::streaming, .node = "b", .spoils_promotion = true});
  find("a", {.check = check::restart, .node = "a", .spoils_return = true});
  EXPECT_EQ(obstacles(), "");
  EXPECT_EQ(successor(), "b");
  EXPECT_THAT(objection(), Optional(AllOf(HasSubstr("streaming of b"), HasSubstr("restart of a"))));
  EXPECT_EQ(objection({.switchover = false}), std::nullopt);
}

TEST_F(Checks, AFenceScriptThatIsNotToRunIsNoObjection) {
  doubt("b", check::fence_script);
  EXPECT_NE(objection(), std::nullopt);
  EXPECT_EQ(objection({.switchover = true, .run_scripts = false}), std::nullopt);
}

TEST_F(Checks, LimitsAreComparedInBothDirections) {
  amend("a", [](Readiness& readiness) { readiness.limits["max_connections"] = 200; });
  EXPECT_THAT(comparisons(), ElementsAre(Field(&Concern::spoils_promotion, true)));
  amend("a", [](Readiness& readiness) { readiness.limits["max_connections"] = 50; });
  EXPECT_THAT(comparisons(), ElementsAre(Field(&Concern::spoils_promotion, false)));
  EXPECT_THAT(objection(), Optional(HasSubstr("max_connections = 50")));
  amend("a", [](Readiness& readiness) { readiness.limits[after_restart("max_connections")] = 100; });
  EXPECT_EQ(objection(), std::nullopt);
}

TEST_F(Checks, ASynchronousListThatNamesOnlyTheStandbyItselfWouldBlockIt) {
  reports["b"].database.synchronous_standby_names = "b";
  EXPECT_THAT(comparisons(), ElementsAre(Field(&Concern::check, check::synchronous)));
  reports["b"].database.synchronous_standby_names = "ANY 2 (a, b, c)";
  EXPECT_THAT(comparisons(), ElementsAre(Field(&Concern::check, check::synchronous)));
  record.primary.commit_rule = {.count = 2, .names = {"a", "b", "c"}};
  EXPECT_THAT(comparisons(), IsEmpty());
}

TEST_F(Checks, WhatAStandbyLacksOfThePrimaryStillCountsWhenThatHasFailed) {
  for (const char* name : {writes_by_default, has_vip, listens_on_vip}) {
    amend("a", [&](Readiness& readiness) { readiness.limits[name] = 1; });
  }
  monitor.on_results({.limits = {{writes_by_default, 0}, {has_vip, 0}, {listens_on_vip, 0}}});
  decide_at(0s);
  lose("a");
  decide_at(5s);
  EXPECT_THAT(own_concerns(), testing::SizeIs(3));
  EXPECT_EQ(successor(), "c");
}

TEST_F(Checks, AStandbyThatDoesNotHearAnotherIsDoubtedOnlyIfThatOneLives) {
  monitor.on_results(passed);
  lose("c");
  decide_at(0s);
  decide_at(2s);
  EXPECT_THAT(own_concerns(), ElementsAre(AllOf(Field(&Concern::cause, HasSubstr("b does not hear c")),
                                                Field(&Concern::spoils_promotion, true))));
  for (const NodeName node : {"a", "w"}) {
    amend(node, [](Readiness& readiness) { readiness.unheard = {"c"}; });
  }
  decide_at(3s);
  EXPECT_THAT(own_concerns(), IsEmpty());
}

TEST_F(Checks, TheDbaCanOverruleAFinding) {
  doubt("b");
  EXPECT_THAT(objection(), Optional(HasSubstr("-skip-checks")));
  EXPECT_EQ(objection({.switchover = true, .skip_checks = true}), std::nullopt);
}

TEST_F(Checks, APrimaryWithoutItsLinkFailsOnlyIfAStandbyCouldDoBetter) {
  settings.self = "a";
  Readiness results = passed;
  results.concerns = {{.check = check::client_link, .node = "a", .cause = "No link.", .is_cut_off = true}};
  monitor.on_results(results);
  const auto fault = [&] { return monitor.with_fault(reports["a"].database).fault; };
  decide_at(0s);
  decide_at(4s);
  EXPECT_EQ(fault(), "");
  EXPECT_TRUE(decide_at(5s).observe_now);
  EXPECT_EQ(fault(), "No link");

  for (const NodeName node : {"b", "c"}) {
    find(node, {.check = check::client_link, .node = node, .is_cut_off = true});
  }
  decide_at(6s);
  EXPECT_EQ(fault(), "");
}

TEST_F(Checks, TheAgentsWordAloneDoesNotShowThatThePrimaryHasLostItsClients) {
  settings.self = "a";
  for (const NodeName node : {"b", "c", "w"}) {
    find(node, {.check = check::address, .node = "a", .is_cut_off = true});
  }
  EXPECT_EQ(lost_clients(view()), std::nullopt);
  doubt("a", check::ping_server);
  EXPECT_NE(lost_clients(view()), std::nullopt);
}

TEST_F(Checks, AChangeIsAnnouncedOnceByTheNodeThatItConcerns) {
  monitor.on_results(passed);
  find("a", {.check = check::address, .node = "b"});
  find("w", {.check = check::address, .node = "b"});
  find("w", {.check = check::address, .node = "c"});
  EXPECT_THAT(decide_at(0s).events, IsEmpty());
  EXPECT_THAT(decide_at(5s).events,
              ElementsAre(Field(&Event::happened, "a finds address of b. w finds address of b.")));
  reports["a"].readiness = Shared{passed};
  EXPECT_THAT(decide_at(60s).events, IsEmpty());
  reports["w"].readiness = Shared{passed};
  decide_at(61s);
  EXPECT_THAT(decide_at(66s).events, ElementsAre(Field(&Event::kind, "check_passed")));
}

TEST_F(Checks, AStandbyThatTrailsABusyPrimaryIsBehindOnlyOnceItStopsKeepingUp) {
  monitor.on_results(passed);
  const auto advance = [&](int second, std::uint64_t replayed) {
    reports["a"].database.wal.received = Lsn{1000U * static_cast<unsigned>(second + 2)};
    reports["b"].database.wal.replayed = Lsn{replayed};
    decide_at(std::chrono::seconds{second});
  };
  for (int second = 0; second < 30; ++second) {
    advance(second, 1000U * static_cast<unsigned>(second));
    EXPECT_THAT(own_concerns(), IsEmpty());
  }
  advance(40, 29000);
  EXPECT_THAT(own_concerns(), ElementsAre(Field(&Concern::check, check::replay)));
  advance(41, 43000);
  EXPECT_THAT(own_concerns(), IsEmpty());
}

TEST_F(Checks, OnlyAPlannedChangeWaitsForFreshChecksAndNotForEver) {
  monitor.on_results(passed);
  ASSERT_TRUE(monitor.holds_back(view(), RequestId{7}, command::Promote{}));
  Effects effects = decide_at(1s);
  EXPECT_THAT(monitor.checklist().inquiries, ElementsAre(RequestId{7}));
  EXPECT_THAT(requests.decide(view(), effects), IsEmpty());
  decide_at(6s);
  EXPECT_TRUE(requests.decide(view(), effects).contains(RequestId{7}));

  lose("a");
  EXPECT_FALSE(monitor.holds_back(view(), RequestId{8}, command::Promote{}));
}

struct ChecksInADomain : Checks {
  void give_primary(const Domain& domain) {
    const Services model{.policies = {{"d", {.domain = domain}}}, .primary = {.policy = "d"}};
    record.services = Shared{ServicesRecord{.model = Shared{model}}};
  }
};

TEST_F(ChecksInADomain, RankYieldsToADoubtAndToALargeLeadInWal) {
  give_primary({.members = in_order({"a", "c", "b"}), .ordered = true});
  reports.at("b").database.wal.received = Lsn{16 << 20};
  EXPECT_EQ(best_candidate(view(), standby_positions(view())), "c");
  reports.at("b").database.wal.received = Lsn{17 << 20};
  EXPECT_EQ(best_candidate(view(), standby_positions(view())), "b");
  reports.at("b").database.wal = reports.at("c").database.wal;
  doubt("c");
  EXPECT_EQ(best_candidate(view(), standby_positions(view())), "b");
}

TEST_F(ChecksInADomain, AnOutsiderWhoseWalCannotBeFetchedSpoilsTheFailoverUnlessItHasPriorityZero) {
  give_primary({.members = in_order({"a", "b"}), .restricted = true});
  EXPECT_THAT(readiness_obstacles(view()), IsEmpty());
  find("b", {.check = check::streaming, .node = "c", .spoils_promotion = true});
  EXPECT_THAT(readiness_obstacles(view()), ElementsAre(Field(&Obstacle::text, HasSubstr("streaming of c"))));
  record.primary.priority = {"b"};
  EXPECT_THAT(readiness_obstacles(view()), IsEmpty());
}

}  // namespace
}  // namespace efm::core::test
