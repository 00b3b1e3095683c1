// The end of the WAL that a look finds in the files is compared with the one that PostgreSQL's own recovery finds.
#include <fmt/core.h>

#include <csignal>

#include "postgres/wal/wal_page.h"
#include "unit/postgres/snapshot.h"

namespace efm::postgres::testing {
namespace {

using WalEnd = WithPostgres;

// More WAL than one look reads.
constexpr int rows_of_a_long_stretch = 50'000;

core::WalPosition measured_end(Node& node) {
  core::Database database;
  EXPECT_TRUE(eventually([&] {
    database = node.look();
    return !database.is_measuring;
  }));
  return database.wal;
}

// It leaves the server running as a standby without an upstream.
std::string recovered_end(Node& node) {
  node.data().write("standby.signal", "");
  node.data().set_parameters({{"primary_conninfo", ""}});
  node.start();
  EXPECT_TRUE(eventually([&] {
    return node.sql("SELECT wait_event FROM pg_stat_activity WHERE backend_type = 'startup'") ==
           "RecoveryRetrieveRetryInterval";
  }));
  return node.sql("SELECT pg_last_wal_replay_lsn()");
}

void expect_end_as_in_recovery(Node& node, std::uint32_t timeline = 1) {
  const core::WalPosition measured = measured_end(node);
  EXPECT_EQ(measured.timeline, timeline);
  EXPECT_EQ(to_string(measured.received), recovered_end(node));
}

// Commits one record of that size, and gives its end.
Lsn commit_message(const Node& node, int bytes) {
  return parse_lsn(node.sql(fmt::format("SELECT pg_logical_emit_message(true, 'test', repeat('x', {}))", bytes)))
      .value_or(Lsn{});
}

// The server crashes, and the last pages of a long record turn out not to have reached the disk.
void crash_amid_a_record(Node& node) {
  const auto end = static_cast<std::uint64_t>(commit_message(node, 50'000));
  const std::uint64_t cut = end / wal_page_bytes * wal_page_bytes - 2 * wal_page_bytes;
  const fs::path segment =
      node.data().path() / "pg_wal" / node.sql(fmt::format("SELECT pg_walfile_name('{}')", to_string(Lsn{end})));
  crash_server(node);
  const std::uint64_t size = fs::file_size(segment);
  fs::resize_file(segment, cut % size);
  fs::resize_file(segment, size);
}

// What follows fits into one segment.
void begin_a_segment(const Node& node) {
  node.sql("SELECT pg_switch_wal()");
  node.insert();
}

TEST_F(WalEnd, AfterACleanStopItIsTheEndOfTheCheckpoint) {
  Node& node = add_primary();
  node.insert(100);
  ASSERT_TRUE(node.pg_ctl({"stop"}).succeeded());

  EXPECT_GT(measured_end(node).received, node.data().control().checkpoint);
  expect_end_as_in_recovery(node);
}

TEST_F(WalEnd, AfterACrashItIsTheLastRecordAlsoIfThatSpansPages) {
  Node& node = add_primary();
  node.insert(100);
  const Lsn message_end = commit_message(node, 30'000);
  crash_server(node);

  EXPECT_GT(measured_end(node).received, message_end);
  expect_end_as_in_recovery(node);
}

TEST_F(WalEnd, ASwitchOfSegmentsIsFollowedAndMayBeTheLastRecord) {
  Node& node = add_primary();
  begin_a_segment(node);
  node.sql("SELECT pg_switch_wal()");
  crash_server(node);

  expect_end_as_in_recovery(node);
}

TEST_F(WalEnd, TheOldRecordsInARecycledSegmentDoNotCount) {
  Node& node = add_node();
  node.configure("wal_keep_size = 0");
  node.start();
  node.insert(rows_of_a_long_stretch);
  node.sql("CHECKPOINT");
  node.sql("SELECT pg_switch_wal()");
  ASSERT_EQ(node.sql("SELECT count(*) > 0 FROM pg_ls_waldir() WHERE name > pg_walfile_name(pg_current_wal_lsn())"),
            "t");
  node.insert();
  crash_server(node);

  expect_end_as_in_recovery(node);
}

TEST_F(WalEnd, ARecordThatIsCutOffDoesNotCount) {
  Node& node = add_primary();
  begin_a_segment(node);
  crash_amid_a_record(node);

  expect_end_as_in_recovery(node);
}

TEST_F(WalEnd, WhatAServerWroteAfterARecordThatWasCutOffCounts) {
  Node& node = add_primary();
  begin_a_segment(node);
  crash_amid_a_record(node);
  // Its checkpoint lies before that record, as a standby's would.
  const std::string control = node.data().read("global/pg_control").value_or("");
  node.start();
  const Lsn message_end = commit_message(node, 10);
  crash_server(node);
  node.data().write("global/pg_control", control);

  EXPECT_GT(measured_end(node).received, message_end);
  expect_end_as_in_recovery(node);
}

TEST_F(WalEnd, ALongStretchIsReadInTheBackground) {
  Node& node = add_primary();
  node.insert(rows_of_a_long_stretch);
  commit_message(node, 2'500'000);
  crash_server(node);

  EXPECT_TRUE(node.look().is_measuring);
  expect_end_as_in_recovery(node);
}

TEST_F(WalEnd, APromotionIsFollowedBeforeAnyCheckpointRecordsIt) {
  Node& primary = add_primary();
  Node& successor = add_standby(primary);
  Node& follower = add_standby(successor);
  primary.insert(100);
  await_replay(successor, primary);
  crash_server(primary);
  successor.child("checkpointer").signal(SIGSTOP);
  ASSERT_TRUE(successor.pg_ctl({"promote"}).succeeded());
  successor.insert(100);
  await_replay(follower, successor);
  crash_server(follower);
  crash_server(successor);

  const core::WalPosition branch_point = successor.look().branch_point;
  EXPECT_EQ(branch_point.timeline, 1U);
  EXPECT_EQ(follower.look().branch_point, branch_point);
  EXPECT_GT(measured_end(follower).received, branch_point.received);
  expect_end_as_in_recovery(follower, 2);
  expect_end_as_in_recovery(successor, 2);
}

TEST_F(WalEnd, WhatARewindHasUndoneIsNotCountedOnTheNewTimeline) {
  Node& primary = add_primary();
  Node& successor = add_standby(primary);
  await_replay(successor, primary);
  ASSERT_TRUE(successor.pg_ctl({"promote"}).succeeded());
  commit_message(primary, 100'000);
  crash_server(primary);
  const Lsn diverged_end = measured_end(primary).received;

  primary.must(core::task::Rejoin{
      .primary = successor.name(), .borrowed = successor.look().upstream_settings, .may_rewind = true});
  crash_server(primary);

  EXPECT_EQ(measured_end(primary).timeline, 2U);
  EXPECT_LT(measured_end(primary).received, diverged_end);
}

TEST_F(WalEnd, ItGoesBackWhenTheDirectoryIsSwappedForAnOlderCopy) {
  Node& node = add_primary();
  node.insert(100);
  take_snapshot(node);
  node.insert(100);
  crash_server(node);
  const Lsn later = measured_end(node).received;

  restore_snapshot(node);

  EXPECT_LT(measured_end(node).received, later);
  expect_end_as_in_recovery(node);
}

}  // namespace
}  // namespace efm::postgres::testing
