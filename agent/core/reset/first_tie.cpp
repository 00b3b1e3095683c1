#include "core/reset/first_tie.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/cluster/announcements.h"
#include "core/cluster/founding.h"
#include "core/reset/orders.h"

namespace efm::core {
namespace {

// Its agent may merely be late, and its reset would stop the commits.
bool has_synchronous_standby_outside(const View& view, const NodeSet& half) {
  return std::ranges::any_of(half, [&](const NodeName& node) {
    return std::ranges::any_of(view.report_of(node)->database.senders, [&](const WalSender& sender) {
      return sender.sync_state != "async" && !half.contains(sender.client_address);
    });
  });
}

}  // namespace

Record provisional_record(const Settings& settings, ResetPlan plan) {
  Record record;
  record.voters = listed_nodes(settings);
  for (const NodeName& node : record.voters) {
    record.members[node] = {};
  }
  record.services = Shared{ServicesRecord{.model = Shared{Services{.reset_plan = std::move(plan)}}}};
  record.resets.tie_breaker = choose_tie_breaker(record, settings.reset);
  return record;
}

bool FirstTie::decide(const View& view, Tickets& tickets, ResetReport& own, Effects& effects) {
  wakefulness_.track(view);
  // An agent that may promise has been in a majority since its host booted, so it has merely lost its state.
  has_met_cluster_ = has_met_cluster_ || std::ranges::any_of(view.members, [](const auto& voice) {
                       return voice.second.report->cluster_id != 0 || voice.second.report->promising;
                     });
  const NodeSet heard = heard_members(view);
  const bool leads_half =
      2 * heard.size() == view.record.voters.size() &&
      count_support(view.settings, *view.report_of(view.settings.self), view.members).supporters == heard;
  const bool is_new_half = std::exchange(half_, heard) != heard;
  const auto obstacle = leads_half ? find_obstacle(view) : std::nullopt;
  if (!leads_half || is_new_half || obstacle || !wakefulness_.has_lasted(view.settings.node_timeout, view.now)) {
    tied_.restart(view.now.instant());
    round_.reset();
  }
  if (!leads_half) {
    own.tie.reset();
    return false;
  }

  std::string doing = obstacle ? fmt::format("It resets nobody: {}.", *obstacle) : consider_round(view, tickets);
  if (round_) {
    round_->follow(view, tickets);
  }
  const bool has_won = round_ && round_->is_over() && end_round(view, effects);
  doing = fmt::format("No cluster has been formed, and exactly half of the listed nodes can be heard ({}). {}",
                      to_string(half_), doing);
  if (!own.tie || own.tie->activity != doing) {
    effects.notes.push_back(doing);
  }
  own.tie = TieClaim{.half = half_, .activity = std::move(doing)};
  if (round_) {
    own.tie->orders = round_->orders();
  }
  return has_won;
}

std::optional<std::string> FirstTie::find_obstacle(const View& view) const {
  if (has_met_cluster_) {
    return "a node of this half has been in a cluster";
  }
  if (!half_.contains(view.record.resets.tie_breaker)) {
    return fmt::format("the tie-breaker {} is in the other half", view.record.resets.tie_breaker);
  }
  if (view.settings.probes &&
      !count_support(view.settings, *view.report_of(view.settings.self), view.members).has_primary) {
    return "no primary runs in this half, so one may run in the other";
  }
  if (has_synchronous_standby_outside(view, half_)) {
    return "a synchronous standby outside this half is connected to the primary";
  }
  return std::nullopt;
}

std::string FirstTie::consider_round(const View& view, Tickets& tickets) {
  if (!round_) {
    if (!tied_.has_run(view.settings.reset.join_delay, view.now) ||
        !wakefulness_.has_lasted(view.settings.node_timeout, view.now)) {
      return fmt::format("It has the tie-breaker, and gives the others {} to start.",
                         to_string(view.settings.reset.join_delay));
    }
    if (!view.now.has_reached(rests_until_)) {
      return "It could not reset the others, and tries again.";
    }
    const Targets targets = choose_targets(view, half_);
    if (targets.nodes.empty()) {
      return fmt::format("It resets nobody: {}.", targets.reasons);
    }
    round_.emplace(view, half_, targets.nodes, false, tickets);
  }
  return fmt::format("It resets {}.", to_string(round_->targets()));
}

// Returns whether a reset was confirmed.
bool FirstTie::end_round(const View& view, Effects& effects) {
  const ResetRound round = std::exchange(round_, std::nullopt).value();
  if (!round.down().empty()) {
    effects.events.push_back(announce::tie_broken(half_, voters_outside(view.record, half_), round.down()));
    return true;
  }
  if (++failures_ == 1) {
    for (const auto& [node, detail] : round.failed()) {
      effects.events.push_back(announce::reset_failed(node, detail, true));
    }
  }
  rests_until_ = view.now.after(rest_after_attempt(tie_turn_length(view.record, view.settings), failures_));
  return false;
}

}  // namespace efm::core
