#include "core/reset/recovery.h"

#include <algorithm>

#include "core/cluster/quorum.h"
#include "core/reset/turns.h"

namespace efm::core {
namespace {

// The nodes that a forced quorum leaves behind may have changed the record since. These outnumber their changes.
constexpr Version forced_version_stride = 1'000'000;
constexpr std::uint64_t forced_epoch_stride = 1000;

// Two sides that were both forced must not share a generation, and the later one should win. Any value above the last
// is safe, so a wrong clock does no harm.
Generation next_generation(Generation last, WallTime wall, Ticket ticket) {
  constexpr Generation lots = 1024;
  const auto milliseconds = static_cast<Generation>(std::max<Duration::rep>(wall.time_since_epoch().count(), 0));
  return std::max(last / lots + 1, milliseconds) * lots + ticket % lots;
}

NodeSet voters_of_half(const Record& record, const NodeSet& half) {
  NodeSet voters;
  for (const bool were_voters : {true, false}) {
    for (const NodeName& node : half) {
      if (record.members.contains(node) && record.voters.contains(node) == were_voters && voters.size() < max_voters) {
        voters.insert(node);
      }
    }
  }
  return voters;
}

// For a forced quorum that leaves the primary behind.
void allow_for_unseen_changes(Record& record, const NodeSet& half, WallTime wall) {
  // It may have changed its synchronous standbys since, or given them up. If it returns, it gets its order anew.
  if (record.primary.synchronous.version != 0) {
    record.primary.commit_rule = {};
    record.primary.synchronous.epoch = Epoch{};
  }
  // The others may have finished the operation and taken commits. It goes on only for the sake of an old primary that
  // is here, which has no other way back.
  if (record.operation && !half.contains(record.operation->old_primary)) {
    close_operation(record, Ending::cancelled, wall, "A quorum was forced without the primary.");
  }
}

}  // namespace

Record recovered_record(Record latest, const TieClaim& claim, const std::map<NodeName, std::string>& down,
                        WallTime wall, Ticket ticket) {
  latest.version += claim.is_forced ? forced_version_stride : 1;
  latest.epoch = Epoch{static_cast<std::uint64_t>(latest.epoch) + (claim.is_forced ? forced_epoch_stride : 1)};
  latest.voters = voters_of_half(latest, claim.half);
  // The holders in the half are sealed, and count on no other voters.
  latest.former_voters.clear();
  if (claim.is_forced && !claim.half.contains(latest.primary.owner)) {
    allow_for_unseen_changes(latest, claim.half, wall);
  }

  Resets& resets = latest.resets;
  resets.generation = next_generation(resets.generation, wall, ticket);
  for (const auto& [node, detail] : down) {
    resets.cases[node] = {.opened_in = latest.version, .is_down = true, .detail = detail};
  }
  return latest;
}

bool is_stranded(const View& view) {
  const NodeName& self = view.settings.self;
  const auto is_before_promotion = [&](const Record& record) {
    return record.operation && record.operation->old_primary == self && record.primary.owner == self &&
           record.operation->phase != Phase::promoting;
  };
  if (!is_before_promotion(view.record) || !is_before_promotion(latest_record(view))) {
    return false;
  }
  // After a boot, a quorum may have been forced without this node.
  const Report& own = *view.report_of(self);
  const bool is_alone = std::ranges::none_of(
      view.record.voters, [&](const NodeName& node) { return node != self && view.report_of(node) != nullptr; });
  const bool is_one_of_two =
      view.record.voters.size() == 2 && is_indispensable(view) && !view.consensus.is_changing_members;
  return is_one_of_two && is_alone && own.promising && !own.leaving;
}

Record rolled_back_record(Record latest, WallTime wall) {
  ++latest.version;
  latest.epoch = Epoch{static_cast<std::uint64_t>(latest.epoch) + 1};
  // The least possible, so that a quorum which the DBA has forced on the other side wins.
  ++latest.resets.generation;
  close_operation(latest, Ending::cancelled, wall,
                  "The only other voter has fallen silent before anyone could be promoted.");
  return latest;
}

}  // namespace efm::core
