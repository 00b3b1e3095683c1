#include <gmock/gmock.h>

#include "core/primary/planned/planned_coordinator.h"
#include "core/primary/planned/restart_plan.h"
#include "core/primary/readiness/checklist.h"
#include "unit/core/scene.h"

namespace efm::core {
namespace {

using testing::HasSubstr;

struct PlannedRules : testing::Test, test::Scene {
  PlannedRules() {
    for (auto& [node, report] : reports) {
      report.planned.emplace();
      report.readiness = Shared{Readiness{.limits = {{"max_connections", 100}, {"max_wal_senders", 10}}}};
    }
  }

  void set_next(const NodeSet& nodes, const std::string& limit, std::uint64_t value) {
    for (const NodeName& node : nodes) {
      Readiness readiness = *reports[node].readiness;
      readiness.limits[after_restart(limit)] = value;
      reports[node].readiness = Shared{readiness};
    }
  }

  std::string planned(bool only_pending = true, bool in_place = false) const {
    const RestartPlan plan = plan_restart(view(), only_pending, in_place);
    return plan.objection.empty() ? to_string(plan.turns, "a") : plan.objection;
  }

  Reply change(const ManagedSettings& wanted) {
    Draft draft{.next = record};
    draft.next.version = 1000;
    Reply reply = obey_planned(view(), draft, RequestId{1}, command::ChangeSettings{wanted});
    jobs = draft.next.jobs;
    return reply;
  }

  Jobs jobs;
};

TEST_F(PlannedRules, OnlyWhatIsPendingIsRestartedIfThatIsAsked) {
  EXPECT_EQ(planned(), "No server needs a restart.");
  EXPECT_EQ(planned(false), "The order is b, then c, then a by a switchover.");
  EXPECT_EQ(planned(false, true), "The order is b, then c, then a in place.");
  reports["c"].database.configuration.pending_restart = {"shared_buffers"};
  EXPECT_EQ(planned(), "The order is c.");
}

TEST_F(PlannedRules, ALimitRisesOnTheStandbysFirstAndFallsOnThePrimaryFirst) {
  set_next({"a", "b", "c"}, "max_connections", 200);
  EXPECT_EQ(planned(), "The order is b, then c, then a by a switchover.");
  set_next({"a", "b", "c"}, "max_connections", 50);
  EXPECT_EQ(planned(), "The order is a in place, then b, then c.");
  set_next({"a", "b", "c"}, "max_wal_senders", 20);
  EXPECT_EQ(planned(), "The order is b, then c, then a in place, then b, then c.");
}

TEST_F(PlannedRules, NoRestartLeavesAStandbyWithLessThanThePrimary) {
  set_next({"a", "b"}, "max_connections", 200);
  EXPECT_THAT(planned(), HasSubstr("max_connections would be 100 on c and 200 on the primary"));
  set_next({"a", "b"}, "max_connections", 100);
  set_next({"c"}, "max_connections", 50);
  EXPECT_THAT(planned(), HasSubstr("would be 50 on c and 100"));
}

TEST_F(PlannedRules, WithoutASuccessorThePrimaryRestartsInPlace) {
  record.primary.priority.clear();
  EXPECT_THAT(planned(false), HasSubstr("a in place"));
}

TEST_F(PlannedRules, AStandbyThatDoesNotFollowComesFirstOrStandsInTheWay) {
  reports["c"].database.streaming = false;
  EXPECT_EQ(planned(false), "The order is c, then b, then a by a switchover.");
  reports["b"].database.configuration.pending_restart = {"shared_buffers"};
  EXPECT_EQ(planned(), "c does not stream.");
  lose("c");
  EXPECT_THAT(planned(), HasSubstr("The agent on c cannot be heard"));
}

TEST_F(PlannedRules, ReplayThatTheDbaHasPausedIsNotResumed) {
  reports["c"].database.replay_paused = true;
  EXPECT_THAT(planned(false), HasSubstr("a restart would resume it"));
  reports["a"].readiness = Shared{Readiness{.limits = {{"max_connections", 200}}}};
  set_next({"b", "c"}, "max_connections", 200);
  EXPECT_EQ(planned(), "The order is c, then b.");
}

TEST_F(PlannedRules, AServerThatWouldNotComeBackIsNotStopped) {
  reports["c"].readiness = Shared{Readiness{.concerns = {{.node = "c", .cause = "No key.", .spoils_return = true}}}};
  EXPECT_EQ(planned(false), "No key.");
}

TEST_F(PlannedRules, AnOlderMemberKeepsTheCommandsOutEvenWhileItIsAway) {
  const auto is_refused = [&] { return refuse_beside_older_agents(view(), command::RestartDatabases{}).has_value(); };
  EXPECT_FALSE(is_refused());
  reports["w"].planned.reset();
  EXPECT_TRUE(is_refused());
  EXPECT_FALSE(refuse_beside_older_agents(view(), command::StopCluster{}));
  lose("w");
  EXPECT_TRUE(is_refused());
  record.members["w"].knows_planned_work = true;
  EXPECT_FALSE(is_refused());
}

TEST_F(PlannedRules, NamesAndValuesThatNoServerShouldSeeAreRefused) {
  for (const std::string name : {"", "a b", "a.b.c", "a.", "1a", "a'", "Work_mem", "include", "primary_conninfo",
                                 "port", "recovery_target_time", "efm.db_set", "efm_guard.enabled"}) {
    EXPECT_FALSE(change({{name, {"1"}}}).ok) << name;
  }
  EXPECT_FALSE(change({{"search_path", {"a\nport = 1"}}}).ok);
  EXPECT_FALSE(change({{"search_path", {std::string(max_setting_bytes + 1, 'a')}}}).ok);
  EXPECT_TRUE(change({{"hot_standby_feedback", {"on"}}, {"app.note", {"'; DROP --\\"}}}).ok);
}

TEST_F(PlannedRules, TheHistoryHoldsNoValueThatMayBeSecret) {
  change({{"archive_command", {"push --key=hunter2"}}, {"work_mem", {"8MB"}}});
  EXPECT_EQ(jobs.at(0).reason, "efmctl db-set asked to set archive_command, set work_mem = '8MB'.");
}

TEST_F(PlannedRules, OnlyResetsMakeRoomForMoreSettings) {
  for (std::size_t number = 0; number < max_managed_settings; ++number) {
    record.planned.settings["app.s" + std::to_string(number)] = {.version = 1};
  }
  EXPECT_FALSE(change({{"work_mem", {"8MB"}}}).ok);
  record.planned.settings["app.s7"].is_reset = true;
  EXPECT_TRUE(change({{"work_mem", {"8MB"}}}).ok);
}

TEST(SettingsStamp, OneOfAnotherClusterCoversNothing) {
  EXPECT_EQ(version_in_stamp(settings_stamp(0xabc, 7), 0xabc), 7U);
  EXPECT_EQ(version_in_stamp(settings_stamp(0xabd, 7), 0xabc), 0U);
  EXPECT_EQ(version_in_stamp("abc/x", 0xabc), 0U);
}

}  // namespace
}  // namespace efm::core
