#include "core/reset/turns.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/cluster/node.h"
#include "core/cluster/quorum.h"
#include "core/reset/orders.h"

namespace efm::core {
namespace {

constexpr int opening_turns = 2;

// Any majority includes a member of the other half, so that half had not yet formed when this was last true.
bool is_at_peace(const View& view) {
  NodeSet peaceful = welcoming_members(view);
  std::erase_if(peaceful, [&](const NodeName& node) {
    const Voice& voice = view.members.at(node);
    return voice.late || voice.report->reset.has_shots_out;
  });
  return is_majority(peaceful, view.record.voters);
}

}  // namespace

void Wakefulness::track(const View& view) {
  const Instant now = view.now.instant();
  if (now > std::exchange(decided_at_, now) + view.settings.node_timeout / 2) {
    awake_.restart(now);
  }
}

void Turns::track(const View& view, const Wakefulness& wakefulness, const Serials& serials) {
  const Instant now = view.now.instant();
  if (wakefulness.has_lasted(2 * view.settings.lateness(), view.now) && is_at_peace(view)) {
    at_peace_at_ = now;
  }
  if (serials != serials_) {
    serials_ = serials;
    // Networks fail and heal one link at a time, and may pass through a tie on the way.
    settled_at_ = now + view.settings.lateness();
    rests_until_ = now;
    failures_ = 0;
  }
}

std::optional<std::string> Turns::await(const View& view, const NodeSet& half) {
  const Record& latest = latest_record(view);
  const Duration length = tie_turn_length(latest, view.settings);
  const bool has_tie_breaker = half.contains(latest.resets.tie_breaker);
  const NodeName& owner = latest.primary.owner;
  const bool yields = has_tie_breaker && !owner.empty() && view.report_of(owner) == nullptr && !can_fail_over_(view);
  // The other half may go by either record. And just after a tie, the tie-breaker may be in neither half.
  const bool knows_its_place = has_tie_breaker == half.contains(view.record.resets.tie_breaker) &&
                               view.record.voters.contains(view.record.resets.tie_breaker);
  const int opening = has_tie_breaker ? 0 : 1;
  const bool has_opening_turn = knows_its_place && !yields && at_peace_at_ &&
                                view.now.instant() < *at_peace_at_ + 2 * view.settings.node_timeout + opening * length;

  const bool has_come =
      has_opening_turn ? view.now.has_reached(settled_at_ + opening * length) : is_later_turn(view, half, length);
  if (has_come && view.now.has_reached(rests_until_)) {
    rests_until_ = view.now.after(rest_after_attempt(length, failures_));
    return std::nullopt;
  }
  if (failures_ > 0) {
    return "the last attempt has failed";
  }
  if (yields) {
    return "it could not replace the primary, whose half may act first";
  }
  if (!has_opening_turn) {
    return fmt::format("it has missed its first, and the halves alternate every {}", to_string(length));
  }
  return has_tie_breaker ? "it has the tie-breaker"
                         : fmt::format("the half with the tie-breaker {} has {} to act first",
                                       latest.resets.tie_breaker, to_string(length));
}

// The even turns go by the voters' names, on which the halves agree even while the tie-breaker is being changed.
bool Turns::is_later_turn(const View& view, const NodeSet& half, Duration length) const {
  const Duration round = 2 * length;
  const Duration start = half.contains(*view.record.voters.begin()) ? Duration{} : length;
  const Duration into_round = (view.now.wall().time_since_epoch() % round + 2 * round - start) % round;
  view.now.wake_at(view.now.after(round - into_round));
  return view.now.has_reached(settled_at_ + opening_turns * length) && into_round < view.settings.node_timeout;
}

const Record& latest_record(const View& view) {
  return view.consensus.uncommitted ? *view.consensus.uncommitted : view.record;
}

// One node.timeout is for beginning the reset. The other is for halves that notice the tie apart, and for their clocks.
Duration tie_turn_length(const Record& record, const Settings& settings) {
  return std::max(settings.reset.tie_delay, longest_reset(reset_plan(record), settings) + 2 * settings.node_timeout);
}

Duration rest_after_attempt(Duration turn_length, unsigned earlier_failures) {
  constexpr unsigned max_doublings = 4;
  return turn_length * (1U << std::min(earlier_failures, max_doublings)) - turn_length / 2;
}

}  // namespace efm::core
