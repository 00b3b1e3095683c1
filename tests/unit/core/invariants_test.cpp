#include "core/cluster/invariants.h"

#include <gmock/gmock.h>

#include <functional>

#include "core/agent.h"
#include "core/cluster/node.h"
#include "core/primary/role/primary_role.h"
#include "unit/core/scene.h"

namespace efm::core {
namespace {

using Damage = std::function<void(Record&)>;

void assign_web(Record& record, std::vector<Assignment> assignments) {
  record.services =
      Shared{ServicesRecord{.model = Shared{Services{}}, .groups = {{"web", {.assignments = std::move(assignments)}}}}};
}

Record sound_record() {
  Record record = test::Scene{}.record;
  record.cluster_id = 1;
  record.version = 5;
  revoke_lease(record, "c");
  record.primary.epoch = raise_epoch(record);
  return record;
}

std::string violation_after(const Record& record, const Damage& damage) {
  Record next = record;
  ++next.version;
  damage(next);
  return violation_in_change(record, next);
}

TEST(Invariants, EachCanBeBroken) {
  const std::vector<std::pair<const char*, Damage>> breaches{
      {"no voter", [](Record& next) { next.voters.clear(); }},
      {"a voter is no member", [](Record& next) { next.members.erase("w"); }},
      {"one id", [](Record& next) { next.members["b"].id = next.members["a"].id; }},
      {"yet to come", [](Record& next) { next.members["b"].revoked_at = Epoch{9}; }},
      {"yet to come", [](Record& next) { next.primary.epoch = Epoch{9}; }},
      {"the primary is no member", [](Record& next) { next.primary.owner = "z"; }},
      {"does not have the role", [](Record& next) { next.operation = {.phase = Phase::promoting, .candidate = "b"}; }},
      {"twice",
       [](Record& next) {
         assign_web(next, {{.node = "b"}, {.node = "c"}});
       }},
      {"out of order", [](Record& next) { ++next.version; }},
      {"several voters",
       [](Record& next) {
         next.voters = {"a", "b"};
       }},
      {"revocation back", [](Record& next) { next.members["c"].revoked_at = {}; }},
      {"without a new epoch", [](Record& next) { next.primary.owner = "b"; }},
      {"may still take writes", [](Record& next) { give_role(next, "b"); }},
      {"never told to stop", [](Record& next) { assign_web(next, {{.node = "c"}}); }},
      {"never told to stop", [](Record& next) { next.services = {}; }},
  };
  Record record = sound_record();
  assign_web(record, {{.node = "b", .stage = Stage::started}});
  EXPECT_EQ(violation_after(record, [](Record&) {}), "");
  for (const auto& [words, damage] : breaches) {
    EXPECT_THAT(violation_after(record, damage), testing::HasSubstr(words));
  }
}

TEST(Invariants, TheRoleLeavesOnlyAPrimaryThatIsSuspendedAndStoppedOrRevoked) {
  Record record = sound_record();
  const auto may_move = [&] { return violation_after(record, [](Record& next) { give_role(next, "b"); }).empty(); };
  record.operation = {.phase = Phase::fencing};
  EXPECT_FALSE(may_move());
  record.operation = {.phase = Phase::fencing, .owner_stopped = true};
  EXPECT_TRUE(may_move());
  revoke_lease(record, "a");
  record.operation = {.phase = Phase::fencing};
  EXPECT_TRUE(may_move());
  record.operation = {.phase = Phase::checkpointing};
  EXPECT_FALSE(may_move());
}

// The witness w as the coordinator. It always has something to propose: its port is not on record.
struct Coordinating {
  explicit Coordinating(const Record& record)
      : agent({.self = "w", .port = 7800}, {.id = record.members.at("w").id, .record = record}) {
    agent.on_consensus({.leader = record.members.at("w").id, .leading = true, .settled = true});
  }

  Effects decide() {
    now += std::chrono::seconds{1};
    return agent.decide(now, WallTime{});
  }

  Agent agent;
  Instant now;
};

auto has_one_internal_error() {
  return testing::Contains(testing::Field(&Event::kind, "internal_error")).Times(1);
}

TEST(Invariants, ACoordinatorThatRefusesARecordProposesNothingUntilASoundOneComes) {
  Record record = sound_record();
  Coordinating witness{record};
  ASSERT_TRUE(witness.decide().proposal);

  ++record.version;
  record.primary.owner = "z";
  witness.agent.on_record(record);
  const Effects refusing = witness.decide();
  EXPECT_FALSE(refusing.proposal);
  EXPECT_THAT(refusing.events, has_one_internal_error());
  EXPECT_THAT(witness.agent.snapshot(witness.now, {}).warnings, testing::Contains(testing::HasSubstr("is no member")));
  EXPECT_EQ(witness.agent.snapshot(witness.now, {}).record->primary.owner, "a");

  ++record.version;
  record.primary.owner = "a";
  witness.agent.on_record(record);
  EXPECT_TRUE(witness.decide().proposal);
  EXPECT_THAT(witness.agent.snapshot(witness.now, {}).warnings,
              testing::Each(testing::Not(testing::HasSubstr("refused"))));
}

TEST(Invariants, APromotionPastAPrimaryThatKeepsItsLeaseIsNotProposed) {
  for (const bool is_revoked : {true, false}) {
    Record record = sound_record();
    record.operation = {.phase = Phase::fencing, .phase_version = record.version, .old_primary = "a", .candidate = "b"};
    if (is_revoked) {
      revoke_lease(record, "a");
    }
    Coordinating witness{record};
    const Report ready{.cluster_id = 1, .version = record.version, .step = {record.version, true}};
    witness.agent.on_heartbeat({"b", record.members.at("b").id},
                               {.run = RunId{1}, .sequence = 1, .report_serial = 1, .report = ready}, witness.now);

    const Effects effects = witness.decide();
    EXPECT_EQ(effects.proposal ? effects.proposal->primary.owner : "", is_revoked ? "b" : "");
    EXPECT_EQ(testing::Value(effects.events, has_one_internal_error()), !is_revoked);
    EXPECT_FALSE(testing::Value(witness.decide().events, has_one_internal_error()));
  }
}

TEST(Invariants, AnAgentDoesNotStartFromAFaultyRecord) {
  Record record = sound_record();
  record.voters.insert("z");
  EXPECT_THROW(Coordinating{record}, std::runtime_error);
}

}  // namespace
}  // namespace efm::core
