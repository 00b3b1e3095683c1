// The coordinator's orders and every agent's driver together, around one pooler that is a flag and two counters.
#include <gmock/gmock.h>

#include "core/primary/poolers/driver.h"
#include "core/primary/poolers/orders.h"
#include "unit/core/scene.h"

namespace efm::core {
namespace {

using namespace std::chrono_literals;

class Poolers : public testing::Test {
 protected:
  static constexpr const char* console = "pooler:6432";

  Poolers() {
    scene.settings.poolers = {console};
    scene.record.version = 1;
    settle();
  }

  // One pass of the coordinator, whose other rules have made `change`.
  void commit(const std::function<void(Record&)>& change) {
    Draft draft{.next = scene.record};
    ++draft.next.version;
    change(draft.next);
    review_poolers(scene.view(), draft);
    scene.record = draft.next;
    events.insert(events.end(), draft.events.begin(), draft.events.end());
  }

  PoolerResult perform(const NodeName& node, const PoolerTask& task) {
    if (shut_out.contains(node)) {
      return {false, "refused"};
    }
    is_paused = task.step == PoolerStep::pause || (is_paused && task.step == PoolerStep::repoint);
    drops += task.drops ? 1 : 0;
    actors.insert(node);
    return {true};
  }

  void act(const NodeName& node) {
    scene.settings.self = node;
    scene.settings.repointed_poolers = node == keeper_of_file ? Consoles{console} : Consoles{};
    scene.reports.at(node).version = scene.record.version;
    Effects effects;
    drivers[node].observe(scene.view(), scene.reports.at(node).poolers);
    drivers[node].decide(scene.view(), effects);
    for (const PoolerTask& task : effects.pooler_tasks) {
      drivers[node].on_result(task.console, perform(node, task), scene.now.instant(), effects);
    }
  }

  void settle(Duration passed = {}) {
    scene.now = Now{scene.now.after(passed), WallTime{}};
    for (int round = 0; round < 12; ++round) {
      for (const auto& [node, report] : scene.reports) {
        if (node != stuck) {
          act(node);
        }
      }
      commit([](Record&) {});
    }
  }

  void enter(OperationKind kind, Phase phase) {
    commit([&](Record& next) {
      next.operation = {.kind = kind, .phase = phase, .old_primary = "a", .owner_stopped = true};
      next.primary.owner = phase == Phase::promoting ? "b" : "a";
    });
  }

  void finish(Ending ending) {
    scene.reports.at(scene.record.primary.owner).database = {.state = ServerState::running};
    commit([&](Record& next) { close_operation(next, ending, WallTime{}, ""); });
    settle();
  }

  void begin_switchover() {
    enter(OperationKind::switchover, Phase::shutting_down);
    settle();
  }

  void fail_over() {
    scene.lose("a");
    enter(OperationKind::failover, Phase::deposing);
    enter(OperationKind::failover, Phase::promoting);
    settle();
    finish(Ending::succeeded);
  }

  test::Scene scene;
  std::map<NodeName, PoolerDriver> drivers;
  std::vector<Event> events;
  NodeSet shut_out;
  NodeName stuck;
  NodeName keeper_of_file;
  NodeSet actors;
  bool is_paused = false;
  int drops = 0;
};

TEST_F(Poolers, OneAgentPausesBeforeThePrimaryStopsAndResumesOnTheNext) {
  enter(OperationKind::switchover, Phase::shutting_down);
  act("a");
  EXPECT_FALSE(drivers["a"].may_stop_primary(scene.view()));
  settle();
  EXPECT_TRUE(drivers["a"].may_stop_primary(scene.view()));

  enter(OperationKind::switchover, Phase::promoting);
  settle();
  EXPECT_TRUE(is_paused);
  finish(Ending::succeeded);
  EXPECT_FALSE(is_paused);
  EXPECT_EQ(drops, 0);
  EXPECT_EQ(actors, NodeSet{"b"});
  EXPECT_FALSE(scene.record.poolers);
}

TEST_F(Poolers, WaitForTheVirtualIp) {
  begin_switchover();
  enter(OperationKind::switchover, Phase::promoting);
  scene.reports["b"].vip = "vip";
  finish(Ending::succeeded);
  EXPECT_TRUE(is_paused);
  scene.reports["b"].holds_vip = true;
  settle();
  EXPECT_FALSE(is_paused);
}

TEST_F(Poolers, AreResumedAfterACancellationWhicheverAgentHasDied) {
  for (const NodeName victim : {"b", "c", "w"}) {
    begin_switchover();
    EXPECT_TRUE(is_paused);
    const auto reports = scene.reports;
    scene.lose(victim);
    finish(Ending::cancelled);
    EXPECT_FALSE(is_paused) << victim;
    scene.reports = reports;
    drivers.erase(victim);
  }
  EXPECT_EQ(drops, 0);
}

TEST_F(Poolers, AreResumedByAgentsThatHaveAllRestarted) {
  begin_switchover();
  drivers.clear();
  finish(Ending::cancelled);
  EXPECT_FALSE(is_paused);
}

TEST_F(Poolers, AreResumedThoughAnOlderCoordinatorHasDroppedTheOrder) {
  begin_switchover();
  scene.record.poolers.reset();
  settle();
  EXPECT_TRUE(is_paused);
  finish(Ending::cancelled);
  EXPECT_FALSE(is_paused);
}

TEST_F(Poolers, AreResumedThoughTheDriverIsHeardAndDoesNothing) {
  begin_switchover();
  stuck = "b";
  finish(Ending::cancelled);
  EXPECT_TRUE(is_paused);
  settle(scene.settings.node_timeout);
  EXPECT_FALSE(is_paused);
}

TEST_F(Poolers, AreNotPausedForEverWithoutAPrimary) {
  begin_switchover();
  settle(scene.settings.phase_timeout - 1ms);
  EXPECT_TRUE(is_paused);
  settle(1ms);
  EXPECT_FALSE(is_paused);
}

TEST_F(Poolers, HoldThePrimaryUpOnlyForThePauseTimeout) {
  stuck = "b";
  begin_switchover();
  EXPECT_FALSE(drivers["a"].may_stop_primary(scene.view()));
  settle(scene.settings.pooler_pause_timeout);
  EXPECT_TRUE(drivers["a"].may_stop_primary(scene.view()));
}

TEST_F(Poolers, DropTheirConnectionsOnceAfterAFailover) {
  shut_out = {"b"};
  fail_over();
  settle(1min);
  EXPECT_EQ(drops, 1);
  EXPECT_FALSE(is_paused);
  EXPECT_THAT(events, testing::IsEmpty());
}

TEST_F(Poolers, DropTheirConnectionsWhenACrashedPrimaryKeepsItsRole) {
  enter(OperationKind::failover, Phase::detaching);
  finish(Ending::cancelled);
  EXPECT_EQ(drops, 1);
}

TEST_F(Poolers, OneThatWasUnreachableIsAnnouncedOnceAndKeepsItsNewConnections) {
  shut_out = {"b", "c", "w"};
  fail_over();
  settle(1min);
  EXPECT_THAT(events, testing::ElementsAre(testing::Field(&Event::kind, "pooler_failed")));

  shut_out.clear();
  drivers.clear();
  settle(1min);
  EXPECT_EQ(drops, 0);
  EXPECT_FALSE(scene.record.poolers);
}

TEST_F(Poolers, TheAgentThatKeepsTheFileDrives) {
  keeper_of_file = "w";
  settle();
  fail_over();
  EXPECT_EQ(actors, NodeSet{"w"});
  EXPECT_EQ(drops, 1);
}

TEST_F(Poolers, AnAgentThatRestartsWithAnOldOrderDoesNotPause) {
  enter(OperationKind::switchover, Phase::shutting_down);
  drivers.clear();
  scene.reports["c"].version = scene.record.version + 1;
  act("b");
  EXPECT_FALSE(is_paused);

  for (const NodeName node : {"a", "c", "w"}) {
    scene.reports.erase(node);
  }
  act("b");
  EXPECT_FALSE(is_paused);
}

TEST_F(Poolers, ADbasOwnPauseIsLeftAlone) {
  is_paused = true;
  drivers.clear();
  settle(1min);
  EXPECT_TRUE(is_paused);
}

}  // namespace
}  // namespace efm::core
