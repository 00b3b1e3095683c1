// A faulty record is refused and reported, and the cluster goes by the last sound one.
#include <gmock/gmock.h>

#include "sim/cluster.h"

namespace efm::sim {
namespace {

// It tells b to end recovery beside the primary.
core::Record faulty_successor_of(core::Record record) {
  ++record.version;
  record.primary.owner = "b";
  record.operation = {
      .phase = core::Phase::promoting, .phase_version = record.version, .old_primary = "a", .candidate = "c"};
  return record;
}

TEST(Invariants, AViolationFailsTheRun) {
  Cluster cluster({.databases = 3});
  cluster.host("b").agent->plant(faulty_successor_of(cluster.record()));
  EXPECT_THROW(cluster.run(1s), Violation);
}

TEST(Invariants, AFaultyRecordMakesNoSecondWriterAndShowsEverywhere) {
  const auto warning = testing::Contains(testing::HasSubstr("The agent on b has refused a faulty record"));
  Cluster cluster({.databases = 3, .witnesses = 2});
  cluster.expect_internal_errors();
  cluster.run(10s);
  cluster.host("b").agent->plant(faulty_successor_of(cluster.record()));
  cluster.run(20s);
  EXPECT_EQ(cluster.writer(), "a");
  EXPECT_EQ(cluster.count_events("internal_error"), 1);
  EXPECT_THAT(cluster.host("c").agent->snapshot().warnings, warning);
}

}  // namespace
}  // namespace efm::sim
