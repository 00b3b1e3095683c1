#include <algorithm>
#include <csignal>

#include "unit/postgres/node.h"

namespace efm::postgres::testing {
namespace {

using Suspension = WithPostgres;

bool is_wholly_frozen(const Node& node) {
  const std::vector<Process> processes = node.family().members();
  return !processes.empty() && std::ranges::all_of(processes, &Process::is_frozen);
}

TEST_F(Suspension, StopsEveryProcessAndIsUndoneByAnotherAgentWithTheSessionsIntact) {
  Node& node = add_primary();
  Connection session = node.connect_as_superuser();
  session.query_all("CREATE TEMPORARY TABLE cart AS SELECT 7", host::Deadline(patience));

  node.must(task::Suspend{});

  EXPECT_TRUE(eventually([&] { return is_wholly_frozen(node); }));
  node.restart_agent();
  EXPECT_TRUE(eventually([&] { return node.look().suspended; }));
  EXPECT_EQ(node.data().standby_signal(), StandbySignal::mark);

  node.must(task::Wake{});

  EXPECT_EQ(session.query("TABLE cart", {}, host::Deadline(patience)), Rows{{"7"}});
  EXPECT_TRUE(eventually([&] { return !node.look().marked; }));
  EXPECT_TRUE(core::is_running_primary(node.look()));
  EXPECT_FALSE(node.look().suspended);
}

TEST_F(Suspension, AServerThatSomeoneElseFrozeOnlyHangs) {
  Node& node = add_primary();

  node.signal_all(SIGSTOP);

  ASSERT_TRUE(eventually([&] { return is_wholly_frozen(node); }));
  const core::Database database = node.look();
  EXPECT_EQ(database.state, ServerState::unresponsive);
  EXPECT_FALSE(database.suspended);
}

TEST_F(Suspension, AFenceEndsTheServerWithoutRunningWhatWasSentMeanwhile) {
  Node& node = add_primary();
  Connection session = node.connect_as_superuser();
  node.must(task::Suspend{});
  ASSERT_TRUE(eventually([&] { return is_wholly_frozen(node); }));
  EXPECT_THROW(session.query("INSERT INTO t VALUES (1)", {}, host::Deadline(Duration{50})), DatabaseError);

  node.must(task::Fence{});

  EXPECT_TRUE(node.becomes(ServerState::crashed));
  EXPECT_TRUE(node.look().marked);
  EXPECT_FALSE(node.look().suspended);
  node.must(task::StartPrimary{});
  EXPECT_EQ(node.count(), 0);
}

}  // namespace
}  // namespace efm::postgres::testing
