#include "core/reset/first_tie.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/founding.h"
#include "core/reset/announcements.h"
#include "core/reset/standing.h"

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

Record provisional_record(const Policy& policy, ResetPlan plan) {
  Record record;
  record.voters = listed_nodes(policy);
  for (const NodeName& node : record.voters) {
    record.members[node] = {};
  }
  record.services = Shared{ServicesRecord{.model = Shared{Services{.reset_plan = std::move(plan)}}}};
  record.resets.tie_breaker = choose_tie_breaker(record, policy.reset);
  return record;
}

bool FirstTie::decide(const View& view, Tickets& tickets, ResetReport& own, Effects& effects) {
  wakefulness_.track(view);
  // An agent that may promise has been in a majority since its host booted, so it has merely lost its state.
  has_met_cluster_ = has_met_cluster_ || std::ranges::any_of(view.members, [](const auto& voice) {
                       return voice.second.report->cluster_id != 0 || voice.second.report->promising;
                     });
  const NodeSet heard = heard_members(view);
  const bool leads_half = 2 * heard.size() == view.record.voters.size() &&
                          count_backing(view.policy, *view.report_of(view.policy.self), view.members).backers == heard;
  const bool is_new_half = std::exchange(half_, heard) != heard;
  const auto obstacle = leads_half ? find_obstacle(view) : std::nullopt;
  if (!leads_half || is_new_half || obstacle || !wakefulness_.has_lasted(view.policy.node_timeout, view.now)) {
    tied_.restart(view.now.instant());
    volley_.reset();
  }
  if (!leads_half) {
    own.tie.reset();
    return false;
  }

  std::string doing = obstacle ? fmt::format("It resets nobody: {}.", *obstacle) : consider_volley(view, tickets);
  if (volley_) {
    volley_->follow(view, tickets);
  }
  const bool has_won = volley_ && volley_->is_over() && end_volley(view, effects);
  doing = fmt::format("No cluster has been formed, and exactly half of the listed nodes can be heard ({}). {}",
                      to_string(half_), doing);
  if (!own.tie || own.tie->activity != doing) {
    effects.notes.push_back(doing);
  }
  own.tie = TieClaim{.half = half_, .activity = std::move(doing)};
  if (volley_) {
    own.tie->orders = volley_->orders();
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
  if (view.policy.probes && !count_backing(view.policy, *view.report_of(view.policy.self), view.members).has_primary) {
    return "no primary runs in this half, so one may run in the other";
  }
  if (has_synchronous_standby_outside(view, half_)) {
    return "a synchronous standby outside this half is connected to the primary";
  }
  return std::nullopt;
}

std::string FirstTie::consider_volley(const View& view, Tickets& tickets) {
  if (!volley_) {
    if (!tied_.has_run(view.policy.reset.join_delay, view.now) ||
        !wakefulness_.has_lasted(view.policy.node_timeout, view.now)) {
      return fmt::format("It has the tie-breaker, and gives the others {} to start.",
                         to_string(view.policy.reset.join_delay));
    }
    if (!view.now.has_reached(rests_until_)) {
      return "It could not reset the others, and tries again.";
    }
    const Targets targets = choose_targets(view, half_);
    if (targets.nodes.empty()) {
      return fmt::format("It resets nobody: {}.", targets.reasons);
    }
    volley_.emplace(view, half_, targets.nodes, false, tickets);
  }
  return fmt::format("It resets {}.", to_string(volley_->targets()));
}

// Returns whether a reset was confirmed.
bool FirstTie::end_volley(const View& view, Effects& effects) {
  const Volley volley = std::exchange(volley_, std::nullopt).value();
  if (!volley.down().empty()) {
    effects.events.push_back(announce::tie_broken(half_, voters_outside(view.record, half_), volley.down()));
    return true;
  }
  if (++failures_ == 1) {
    for (const auto& [node, detail] : volley.failed()) {
      effects.events.push_back(announce::reset_failed(node, detail, true));
    }
  }
  rests_until_ = view.now.after(rest_after_attempt(tie_turn_length(view.record, view.policy), failures_));
  return false;
}

}  // namespace efm::core
