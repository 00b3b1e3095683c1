// EFM_SIM_SEEDS says how many seeds to run, EFM_SIM_FIRST_SEED from which on. A single seed prints its trace:
//
//   EFM_SIM_SEEDS=1 EFM_SIM_FIRST_SEED=417 build/tests/bin/sim_test --gtest_filter='Seeds.Keep*'
#include <fmt/core.h>
#include <gtest/gtest.h>

#include <atomic>
#include <cstdlib>
#include <thread>
#include <vector>

#include "sim/accidents.h"
#include "sim/scenario.h"
#include "sim/settings.h"

namespace efm::sim {
namespace {

constexpr std::uint64_t default_seed_count = 1000;

std::vector<Verdict> play_all(std::uint64_t first_seed, std::uint64_t count) {
  std::vector<Verdict> verdicts(count);
  std::atomic<std::uint64_t> next = 0;
  std::vector<std::jthread> players;
  while (players.size() < std::max(1U, std::thread::hardware_concurrency())) {
    players.emplace_back([&] {
      for (std::uint64_t i = next++; i < count; i = next++) {
        verdicts[i] = play({.seed = first_seed + i, .is_traced = count == 1});
      }
    });
  }
  players.clear();
  return verdicts;
}

TEST(Seeds, KeepThePromisesAndRecover) {
  const std::uint64_t count = number_from_environment("EFM_SIM_SEEDS", default_seed_count);
  std::uint64_t seed = number_from_environment("EFM_SIM_FIRST_SEED", 1);
  Verdict total;
  for (const Verdict& verdict : play_all(seed, count)) {
    if (!verdict.violation.empty()) {
      ADD_FAILURE() << "seed " << seed << ": " << verdict.violation;
    }
    ++seed;
    total.failovers += verdict.failovers;
    total.planned_changes += verdict.planned_changes;
    total.cancellations += verdict.cancellations;
  }
  fmt::print("{} seeds: {} failovers, {} planned changes, {} cancelled\n", count, total.failovers,
             total.planned_changes, total.cancellations);
  // A cluster that never acts would keep every promise.
  if (count >= default_seed_count) {
    EXPECT_GT(total.failovers, count / 4);
    EXPECT_GT(total.planned_changes, count / 20);
    EXPECT_GT(total.cancellations, count / 50);
  }
}

// Some seed must come to `violation`, and must not without the tampering.
void expect_to_find(const std::string& violation, Scenario scenario) {
  for (; scenario.seed <= default_seed_count; ++scenario.seed) {
    if (play(scenario).violation.find(violation) != std::string::npos) {
      scenario.tamper = nullptr;
      EXPECT_EQ(play(scenario).violation, "");
      return;
    }
  }
  FAIL() << "no seed came to: " << violation;
}

std::function<void(core::Heartbeat&)> in_reports(void (*change)(core::Report&)) {
  return [change](core::Heartbeat& heartbeat) {
    if (heartbeat.report) {
      change(*heartbeat.report);
    }
  };
}

TEST(Seeds, FindAPlantedLeaseBug) {
  const auto lengthen_promise = [](core::Heartbeat& heartbeat) {
    if (heartbeat.promise) {
      heartbeat.promise->length *= 2;
    }
  };
  expect_to_find("two writers", {.tamper = lengthen_promise});
}

TEST(Seeds, FindAPrimaryThatIsStartedWithoutEvidence) {
  const auto hide_position = [](core::Report& report) { report.database.wal = {report.database.wal.timeline}; };
  expect_to_find("without the synchronous commits",
                 {.tamper = in_reports(hide_position), .accident = accident::restore});
}

TEST(Seeds, FindAPromotionThatARestartWouldHaveSpared) {
  const auto deny_start = [](core::Report& report) { report.can_start = false; };
  expect_to_find("could have kept", {.tamper = in_reports(deny_start), .accident = accident::crash_ahead_of_standbys});
}

TEST(Seeds, FindAPromotionByHandThatIsForgotten) {
  const auto forget = [](core::Report& report) { report.promoted_by_hand = report.database.promoting = false; };
  expect_to_find("promoted by hand", {.tamper = in_reports(forget), .accident = accident::promote_by_hand});
}

}  // namespace
}  // namespace efm::sim
