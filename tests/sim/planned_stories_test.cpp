// db-set, db-restart, planned stops and scheduled switchovers, with agents that die at each step.
#include <gmock/gmock.h>

#include <algorithm>

#include "sim/cluster.h"

namespace efm::sim {
namespace {

using testing::HasSubstr;
using testing::Not;
using PlannedStage = core::RestartStage;

core::RequestId begin_planned(Cluster& cluster, const core::ClusterCommand& command, const NodeName& asked = "b") {
  const core::Reply reply = cluster.order(asked, command);
  EXPECT_TRUE(reply.ok) << reply.text;
  return reply.follow.value_or(core::RequestId{});
}

// Its last step, as "succeeded: ..." or "cancelled: ...".
std::string await_job(Cluster& cluster, core::RequestId id) {
  const auto job = [&] { return core::find_job(cluster.record().jobs, id); };
  if (!cluster.run_until([&] { return job() != nullptr && job()->ending != core::Ending::none; }, 200s)) {
    return "it has not ended";
  }
  return job()->steps.back().name + ": " + job()->steps.back().detail;
}

std::string play_job(Cluster& cluster, const core::ClusterCommand& command, const NodeName& asked = "b") {
  return await_job(cluster, begin_planned(cluster, command, asked));
}

core::command::ChangeSettings set_work_mem(const std::string& value) {
  return {{{"work_mem", {value}}}};
}

bool becomes_whole(Cluster& cluster) {
  return cluster.run_until([&] { return cluster.defect().empty(); }, 60s, 100ms);
}

std::string warnings_on(Cluster& cluster, const NodeName& node) {
  return testing::PrintToString(cluster.host(node).agent->snapshot().warnings);
}

std::vector<std::uint64_t> server_runs(Cluster& cluster) {
  return {cluster.server("a")->run, cluster.server("b")->run, cluster.server("c")->run};
}

bool have_agents_exited(Cluster& cluster) {
  return cluster.run_until(
      [&] {
        return std::ranges::none_of(cluster.nodes(), [&](const auto& node) { return bool{cluster.host(node).agent}; });
      },
      30s);
}

TEST(PlannedStory, ASettingThatOneNodeRefusesIsWrittenNowhere) {
  Cluster cluster({.databases = 3});
  cluster.server("c")->refuses_settings = true;
  EXPECT_THAT(play_job(cluster, set_work_mem("8MB")), HasSubstr("cancelled: Nothing was changed. On c"));
  cluster.run(10s);
  EXPECT_TRUE(cluster.server("a")->settings.empty() && cluster.record().planned.settings.empty());
}

TEST(PlannedStory, ANodeThatWasAwayGetsTheSettingsBeforeItsServerStarts) {
  Cluster cluster({.databases = 3, .uses_codec = true});
  cluster.server("c")->settings["jit"] = "on";
  cluster.power_off("c");
  EXPECT_THAT(play_job(cluster, set_work_mem("8MB")), HasSubstr("Written on a, b. c will get them"));
  EXPECT_THAT(play_job(cluster, core::command::ChangeSettings{{{"jit", {.is_reset = true}}}}), HasSubstr("succeeded"));
  cluster.power_on("c");
  ASSERT_TRUE(cluster.run_until([&] { return cluster.server("c")->postmaster != Postmaster::absent; }, 30s, 1ms));
  EXPECT_EQ(cluster.server("c")->settings, cluster.server("a")->settings);
}

TEST(PlannedStory, ALateNodeThatRefusesTheSettingsStartsWithoutThemAndKeepsTrying) {
  Cluster cluster({.databases = 3});
  cluster.power_off("c");
  play_job(cluster, set_work_mem("8MB"));
  cluster.server("c")->refuses_settings = true;
  cluster.power_on("c");
  EXPECT_TRUE(becomes_whole(cluster));
  cluster.run(20s);
  EXPECT_THAT(warnings_on(cluster, "a"), HasSubstr("have not reached c"));
  EXPECT_EQ(cluster.count_events("settings_refused"), 1);
  cluster.server("c")->refuses_settings = false;
  cluster.run(10s);
  EXPECT_EQ(cluster.server("c")->settings["work_mem"], "8MB");
  EXPECT_THAT(warnings_on(cluster, "a"), Not(HasSubstr("db-set")));
}

TEST(PlannedStory, AChangeByHandStandsAndIsShownUntilTheNextDbSetOfThatName) {
  Cluster cluster({.databases = 3});
  play_job(cluster, set_work_mem("8MB"));
  cluster.server("c")->settings["work_mem"] = "1MB";
  cluster.kill_agent("c");
  cluster.start_agent("c");
  play_job(cluster, core::command::ChangeSettings{{{"jit", {"off"}}}});
  EXPECT_EQ(cluster.server("c")->settings["work_mem"], "1MB");
  EXPECT_THAT(warnings_on(cluster, "a"), HasSubstr("On c, work_mem was changed by hand"));
  play_job(cluster, set_work_mem("8MB"));
  cluster.run(1s);
  EXPECT_THAT(warnings_on(cluster, "a"), Not(HasSubstr("by hand")));
}

TEST(PlannedStory, ADbSetOutlivesEachAgent) {
  for (const NodeName victim : {"a", "b", "c"}) {
    for (const bool is_recorded : {false, true}) {
      Cluster cluster({.databases = 3});
      const core::RequestId id = cluster.ask("b", core::ClusterCommand{set_work_mem("8MB")});
      const auto& change = [&] { return cluster.record().planned.change; };
      ASSERT_TRUE(cluster.run_until([&] { return change() && change()->is_recorded == is_recorded; }, 5s, 1ms));
      cluster.kill_agent(victim);
      EXPECT_THAT(await_job(cluster, id), HasSubstr("succeeded"));
      cluster.start_agent(victim);
      EXPECT_TRUE(cluster.run_until([&] { return cluster.server(victim)->settings.contains("work_mem"); }, 10s));
    }
  }
}

TEST(PlannedStory, ARestartTakesOneServerAtATimeAndMovesThePrimary) {
  Cluster cluster({.databases = 3, .synchronous_standby_names = "ANY 1 (*)", .has_guard = true, .uses_codec = true});
  begin_planned(cluster, core::command::RestartDatabases{});
  EXPECT_FALSE(cluster.order("a", core::command::Pause{true}).ok);
  EXPECT_FALSE(cluster.order("a", core::command::StopCluster{}).ok);
  const auto has_ended = [&] {
    const auto& servers = cluster.environment().postgres.servers();
    EXPECT_LE(std::ranges::count_if(servers, [](const auto& each) { return !each.second.answers(); }), 1);
    return !cluster.record().planned.restart;
  };
  ASSERT_TRUE(cluster.run_until(has_ended, 60s));
  EXPECT_EQ(cluster.record().jobs.back().ending, core::Ending::succeeded);
  EXPECT_THAT(server_runs(cluster), testing::Each(1));
  EXPECT_EQ(cluster.writer(), "b");
  EXPECT_TRUE(cluster.record().planned.to_start.empty());
}

// The victim's agent dies some time into the restart, and is back a second later.
void kill_during_restart(bool in_place, const NodeName& victim, Duration delay, std::uint64_t seed) {
  SCOPED_TRACE(fmt::format("in place: {}, {} after {}, seed {}", in_place, victim, to_string(delay), seed));
  Cluster cluster({.databases = 3, .seed = seed});
  const core::RequestId id = begin_planned(cluster, core::command::RestartDatabases{.in_place = in_place});
  cluster.run(delay);
  cluster.kill_agent(victim);
  cluster.run(1s);
  cluster.start_agent(victim);
  EXPECT_THAT(await_job(cluster, id), HasSubstr("succeeded"));
  EXPECT_THAT(server_runs(cluster), testing::Each(1));
  EXPECT_TRUE(becomes_whole(cluster)) << cluster.defect();
  EXPECT_EQ(cluster.writer() == "a", in_place);
}

TEST(PlannedStory, ARestartOutlivesEachAgentAtEachStep) {
  std::uint64_t seed = 0;
  for (const bool in_place : {false, true}) {
    for (const NodeName victim : {"a", "b", "c"}) {
      for (Duration delay{}; delay < 6s; delay += 400ms) {
        kill_during_restart(in_place, victim, delay, ++seed);
      }
    }
  }
}

TEST(PlannedStory, AStandbyWhoseAgentDiedAfterStoppingItIsStartedEvenAfterTheRestartWasGivenUp) {
  Cluster cluster({.databases = 3});
  const core::RequestId id = begin_planned(cluster, core::command::RestartDatabases{});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.server("b")->postmaster == Postmaster::stopping; }, 5s, 1ms));
  cluster.kill_agent("b");
  EXPECT_THAT(await_job(cluster, id), HasSubstr("Left as they are: a, c. The agent on b cannot be heard"));
  cluster.start_agent("b");
  EXPECT_TRUE(becomes_whole(cluster)) << cluster.defect();
}

TEST(PlannedStory, APrimaryThatItsDeadAgentLeftShutDownIsNamedAndBothRemediesWork) {
  for (const bool is_agent_back : {true, false}) {
    Cluster cluster({.databases = 3});
    const core::RequestId id = begin_planned(cluster, core::command::RestartDatabases{.in_place = true});
    ASSERT_TRUE(cluster.run_until([&] { return cluster.server("a")->postmaster == Postmaster::stopping; }, 60s, 1ms));
    cluster.kill_agent("a");
    EXPECT_THAT(await_job(cluster, id), HasSubstr("may have left the primary shut down. Start that agent"));
    if (is_agent_back) {
      cluster.start_agent("a");
    } else {
      cluster.power_off("a");
    }
    ASSERT_TRUE(cluster.run_until([&] { return !cluster.writer().empty(); }, 60s));
    EXPECT_EQ(cluster.writer() == "a", is_agent_back);
  }
}

TEST(PlannedStory, AnOrderThatWasGivenUpIsNotCarriedOutLater) {
  Cluster cluster({.databases = 3});
  const core::RequestId id = begin_planned(cluster, core::command::RestartDatabases{});
  const auto holds_order = [&] {
    return cluster.host("c").agent->snapshot().record.value().planned.servers.contains("c");
  };
  ASSERT_TRUE(cluster.run_until(holds_order, 30s, 1ms));
  cluster.kill_agent("c");
  EXPECT_THAT(await_job(cluster, id), HasSubstr("cancelled"));
  cluster.start_agent("c");
  cluster.run(20s);
  EXPECT_EQ(cluster.server("c")->run, 0U);
}

TEST(PlannedStory, AStandbyThatDoesNotStartEndsTheRestart) {
  Cluster cluster({.databases = 3});
  cluster.server("b")->cannot_start = true;
  EXPECT_THAT(play_job(cluster, core::command::RestartDatabases{}), HasSubstr("b does not start"));
  EXPECT_THAT(server_runs(cluster), testing::ElementsAre(0, 1, 0));
  EXPECT_EQ(cluster.writer(), "a");
}

TEST(PlannedStory, APrimaryThatDoesNotStartInPlaceIsReplaced) {
  Cluster cluster({.databases = 3});
  cluster.server("a")->cannot_start = true;
  EXPECT_THAT(play_job(cluster, core::command::RestartDatabases{.in_place = true}), HasSubstr("a does not start"));
  EXPECT_TRUE(cluster.run_until([&] { return !cluster.writer().empty(); }, 15s));
}

TEST(PlannedStory, AFailoverEndsTheRestartAndTheStoppedStandbyComesBack) {
  Cluster cluster({.databases = 3, .configure = [](core::Settings& settings) { settings.auto_rewind = true; }});
  const core::RequestId id = begin_planned(cluster, core::command::RestartDatabases{});
  ASSERT_TRUE(cluster.run_until([&] { return cluster.server("b")->postmaster == Postmaster::stopping; }, 5s, 1ms));
  cluster.kill_database("a");
  EXPECT_THAT(await_job(cluster, id), HasSubstr("A failover has begun"));
  EXPECT_TRUE(becomes_whole(cluster)) << cluster.defect();
}

TEST(PlannedStory, ARestartThatIsCalledOffFinishesItsTurn) {
  Cluster cluster({.databases = 3});
  const core::RequestId id = begin_planned(cluster, core::command::RestartDatabases{});
  ASSERT_TRUE(
      cluster.run_until([&] { return is_in_stage(cluster.record().planned, PlannedStage::restarting); }, 5s, 1ms));
  cluster.order("a", core::command::CancelPlanned{.is_restart = true});
  EXPECT_THAT(await_job(cluster, id), HasSubstr("Left as they are: a, c."));
  EXPECT_THAT(server_runs(cluster), testing::ElementsAre(0, 1, 0));
}

TEST(PlannedStory, ARestartKeepsManagedReplicationSynchronous) {
  for (const auto mode : {core::SynchronousMode::on, core::SynchronousMode::strict}) {
    for (const int databases : {2, 3}) {
      for (const bool in_place : {false, true}) {
        Cluster cluster({.databases = databases, .witnesses = 1, .configure = [&](core::Settings& settings) {
                           settings.synchronous_mode = mode;
                         }});
        EXPECT_THAT(play_job(cluster, core::command::RestartDatabases{.in_place = in_place}), HasSubstr("succeeded"));
        EXPECT_EQ(cluster.count_events("synchronous_degraded"), 0);
        EXPECT_TRUE(becomes_whole(cluster)) << cluster.defect();
      }
    }
  }
}

void stop_whole_cluster(Cluster& cluster, bool by_hand) {
  if (by_hand) {
    ASSERT_TRUE(cluster.order("b", core::command::StopCluster{}).ok);
  } else {
    ASSERT_THAT(play_job(cluster, core::command::StopDatabases{}), HasSubstr("succeeded"));
    EXPECT_EQ(cluster.vip_holder(), "");
    EXPECT_EQ(cluster.server("c")->wal.end(), cluster.server("a")->wal.end());
  }
  ASSERT_TRUE(have_agents_exited(cluster));
  for (const NodeName& node : cluster.nodes()) {
    EXPECT_EQ(cluster.server(node)->answers(), by_hand);
    cluster.stop_database(node);
  }
  cluster.run(2s);
}

TEST(PlannedStory, AStoppedClusterComesBackWithItsPrimaryInAnyOrder) {
  enum class Start { agent, database_first, host };
  for (const bool by_hand : {false, true}) {
    for (const Start start : {Start::agent, Start::database_first, Start::host}) {
      std::vector<NodeName> order{"a", "b", "c"};
      do {
        SCOPED_TRACE(
            fmt::format("by hand: {}, way {}, {}", by_hand, static_cast<int>(start), testing::PrintToString(order)));
        const auto configure = [&](core::Settings& settings) {
          settings.primary_shutdown_as_failure = start == Start::host;
        };
        Cluster cluster({.databases = 3, .configure = configure, .has_guard = start == Start::agent});
        stop_whole_cluster(cluster, by_hand);
        for (const NodeName& node : start == Start::host ? order : std::vector<NodeName>{}) {
          cluster.power_off(node);
        }
        for (const NodeName& node : order) {
          cluster.power_on(node);
          if (start == Start::database_first) {
            cluster.start_database(node);
          }
          cluster.start_agent(node);
          cluster.run(20s);
        }
        EXPECT_TRUE(becomes_whole(cluster)) << cluster.defect();
        EXPECT_TRUE(cluster.record().history.empty() && cluster.record().planned.to_start.empty());
      } while (std::next_permutation(order.begin(), order.end()));
    }
  }
}

TEST(PlannedStory, AStopOutlivesEachAgentAtEachStep) {
  for (const NodeName victim : {"a", "b", "c"}) {
    for (Duration delay{}; delay < 1500ms; delay += 250ms) {
      SCOPED_TRACE(fmt::format("{} after {}", victim, to_string(delay)));
      Cluster cluster({.databases = 3});
      const core::RequestId id = begin_planned(cluster, core::command::StopDatabases{});
      cluster.run(delay);
      cluster.kill_agent(victim);
      cluster.run(1s);
      cluster.start_agent(victim);
      EXPECT_THAT(await_job(cluster, id), HasSubstr("The databases are stopped."));
      ASSERT_TRUE(have_agents_exited(cluster));
      for (const NodeName& node : cluster.nodes()) {
        EXPECT_EQ(cluster.server(node)->postmaster, Postmaster::absent);
        cluster.start_agent(node);
      }
      EXPECT_TRUE(becomes_whole(cluster)) << cluster.defect();
      EXPECT_EQ(cluster.writer(), "a");
    }
  }
}

TEST(PlannedStory, AStandbyThatTheDbaHadStoppedStaysDownAfterAStop) {
  Cluster cluster({.databases = 3});
  cluster.stop_database("c");
  cluster.run(10s);
  play_job(cluster, core::command::StopDatabases{});
  ASSERT_TRUE(have_agents_exited(cluster));
  for (const NodeName& node : cluster.nodes()) {
    cluster.start_agent(node);
  }
  cluster.run(30s);
  EXPECT_EQ(cluster.writer(), "a");
  EXPECT_EQ(cluster.server("c")->postmaster, Postmaster::absent);
}

core::RequestId schedule_in_a_minute(Cluster& cluster) {
  const WallTime at = cluster.host("b").agent->snapshot().taken_at + 60s;
  return begin_planned(cluster, core::command::ScheduleSwitchover{at, {.switchover = true, .target = "c"}});
}

TEST(PlannedStory, AScheduledSwitchoverIsShownOutlivesTheAgentsAndHappensOnTime) {
  Cluster cluster({.databases = 3, .uses_codec = true});
  const core::RequestId id = schedule_in_a_minute(cluster);
  for (const NodeName& node : cluster.nodes()) {
    cluster.kill_agent(node);
    cluster.start_agent(node);
    cluster.run(19s);
  }
  EXPECT_THAT(warnings_on(cluster, "a"), HasSubstr("from a to c is scheduled"));
  EXPECT_EQ(cluster.writer(), "a");
  EXPECT_TRUE(cluster.run_until([&] { return cluster.writer() == "c"; }, 10s));
  EXPECT_THAT(await_job(cluster, id), HasSubstr("succeeded"));
}

TEST(PlannedStory, AScheduledSwitchoverIsDroppedIfThingsHaveChanged) {
  const std::map<std::string, std::function<void(Cluster&)>> changes{
      {"-cancel asked", [](Cluster& cluster) { cluster.order("a", core::command::CancelPlanned{}); }},
      {"c is idle", [](Cluster& cluster) { cluster.stop_database("c"); }},
      {"is paused", [](Cluster& cluster) { cluster.order("a", core::command::Pause{true}); }},
      {"has become the primary", [](Cluster& cluster) { cluster.kill_database("a"); }},
      {"time has passed", [](Cluster& cluster) {
         cluster.order("a", core::command::StopCluster{});
         cluster.run(10min);
         for (const NodeName& node : cluster.nodes()) {
           cluster.start_agent(node);
         }
       }}};
  for (const auto& [reason, change] : changes) {
    Cluster cluster({.databases = 3});
    const core::RequestId id = schedule_in_a_minute(cluster);
    change(cluster);
    EXPECT_THAT(await_job(cluster, id), testing::AllOf(HasSubstr("cancelled"), HasSubstr(reason)));
    EXPECT_EQ(core::find_operation(cluster.record(), id), nullptr);
  }
}

}  // namespace
}  // namespace efm::sim
