#include "core/primary/poolers/orders.h"

#include <fmt/core.h>

#include <algorithm>
#include <tuple>

namespace efm::core {
namespace {

// What that agent says of the order in force, if it has heard of it.
const PoolerReport* progress_in(const View& view, const Voice& voice) {
  const std::optional<PoolerReport>& report = voice.report->poolers;
  return report && view.record.poolers && report->order == view.record.poolers->version ? &*report : nullptr;
}

bool is_reported_as(const View& view, Consoles PoolerReport::*state, const std::string& console) {
  return std::ranges::any_of(view.members, [&](const auto& voice) {
    const PoolerReport* progress = progress_in(view, voice.second);
    return progress != nullptr && (progress->*state).contains(console);
  });
}

Consoles listed_consoles(const View& view) {
  Consoles consoles;
  for (const auto& [node, voice] : view.members) {
    if (const std::optional<PoolerReport>& report = voice.report->poolers) {
      consoles.insert(report->listed.begin(), report->listed.end());
    }
  }
  return consoles;
}

// What an earlier order has left undone is taken along, since a pooler may still be paused for it.
void give_order(const View& view, Draft& draft, bool is_planned) {
  PoolerOrder order = draft.next.poolers.value_or(PoolerOrder{});
  order.version = draft.next.version;
  order.pauses = order.pauses || is_planned;
  order.drops = !is_planned;
  order.former_primaries.insert(view.record.primary.owner);
  order.pending.merge(listed_consoles(view));
  order.unreachable.clear();
  if (!order.pending.empty()) {
    draft.next.poolers = std::move(order);
  }
}

// Whether the primary was lost, and `next` says where the clients are to go.
bool ends_unplanned_stop(const Record& record, const Record& next) {
  const Operation* operation = record.operation ? find_operation(next, record.operation->id) : nullptr;
  if (operation != nullptr && operation->kind != OperationKind::failover) {
    return false;
  }
  const bool is_restarted = operation != nullptr && operation->ending == Ending::cancelled && operation->owner_stopped;
  return is_restarted || (!record.primary.owner.empty() && next.primary.owner != record.primary.owner);
}

std::optional<std::string> failure_at(const View& view, const std::string& console) {
  for (const auto& [node, voice] : view.members) {
    if (const PoolerReport* progress = progress_in(view, voice);
        progress != nullptr && progress->failures.contains(console)) {
      return fmt::format("The agent on {} says: {}", node, progress->failures.at(console));
    }
  }
  return std::nullopt;
}

Event pooler_failed(const std::string& console, const std::string& cause) {
  return {Level::warning,
          "pooler_failed",
          fmt::format("PgBouncer at {} could not be driven", console),
          cause,
          "The cluster does not wait for it. The agents keep trying to resume it.",
          "If it runs, check its admin console and the pgbouncer.* properties. Its clients may get errors meanwhile."};
}

void note_progress(const View& view, Draft& draft) {
  PoolerOrder& order = draft.next.poolers.value();
  const Consoles listed = listed_consoles(view);
  // Only an agent that is away could still know of a console that nobody lists.
  const bool are_all_heard = view.members.size() == view.record.members.size();
  std::erase_if(order.pending, [&](const std::string& console) {
    const bool is_abandoned = are_all_heard && order.unreachable.contains(console) && !listed.contains(console);
    return is_abandoned || has_been_resumed(view, console);
  });
  std::erase_if(order.unreachable, [&](const std::string& console) { return !order.pending.contains(console); });
  for (const std::string& console : order.pending) {
    if (driver_of(view, console) || !order.unreachable.insert(console).second) {
      continue;
    }
    // One that nobody lists has most likely died with its host.
    if (const auto cause = failure_at(view, console); cause && listed.contains(console)) {
      draft.events.push_back(pooler_failed(console, *cause));
    }
  }
  if (order.pending.empty()) {
    draft.next.poolers.reset();
  }
}

// The agent with the least rank among those that have one.
template <typename Ranking>
std::optional<NodeName> best_agent(const View& view, const Ranking& rank_of) {
  std::optional<NodeName> best;
  for (const auto& [node, voice] : view.members) {
    if (voice.report->poolers && rank_of(node) && (!best || rank_of(node) < rank_of(*best))) {
      best = node;
    }
  }
  return best;
}

}  // namespace

void order_pause(const View& view, Draft& draft) {
  give_order(view, draft, true);
}

void review_poolers(const View& view, Draft& draft) {
  const Record& next = draft.next;
  if (is_in_phase(next, Phase::shutting_down) && !is_in_phase(view.record, Phase::shutting_down)) {
    order_pause(view, draft);
  } else if (ends_unplanned_stop(view.record, next)) {
    give_order(view, draft, false);
  } else if (next.poolers && next.poolers == view.record.poolers) {
    note_progress(view, draft);
  }
}

std::optional<NodeName> driver_of(const View& view, const std::string& console) {
  return best_agent(view, [&](const NodeName& node) {
    const Voice& voice = view.members.at(node);
    const PoolerReport& report = voice.report->poolers.value();
    const PoolerReport* progress = progress_in(view, voice);
    const bool has_failed = progress != nullptr && progress->failures.contains(console);
    // The file must be rewritten before the pooler resumes, and a former primary's host has other things to do.
    const std::tuple rank{!report.repointed.contains(console), !report.listed.contains(console),
                          view.record.poolers.value().former_primaries.contains(node)};
    return voice.late || voice.report->leaving || has_failed ? std::nullopt : std::optional{rank};
  });
}

std::optional<NodeName> reviewer_of(const View& view, const std::string& console) {
  return best_agent(view, [&](const NodeName& node) {
    const PoolerReport& report = view.report_of(node)->poolers.value();
    return report.listed.contains(console) ? std::optional{!report.repointed.contains(console)} : std::nullopt;
  });
}

bool are_poolers_drained(const View& view) {
  const std::optional<PoolerOrder>& order = view.record.poolers;
  return !order || std::ranges::all_of(order->pending, [&](const std::string& console) {
    return is_reported_as(view, &PoolerReport::drained, console) || !reviewer_of(view, console) ||
           !driver_of(view, console);
  });
}

bool has_been_resumed(const View& view, const std::string& console) {
  return is_reported_as(view, &PoolerReport::resumed, console);
}

bool is_primary_changing(const Record& record) {
  return record.operation || is_primary_restarting(record);
}

bool is_primary_ready(const View& view) {
  const Record& record = view.record;
  const Report* owner = view.owner_report();
  if (owner == nullptr) {
    return !is_primary_changing(record) && !findings_on(view, record.primary.owner).writable.empty();
  }
  if (!is_owner_writable(view) || (!owner->vip.empty() && !owner->holds_vip)) {
    return false;
  }
  // Clients need not wait for the end of the operation to be recorded.
  if (is_in_phase(record, Phase::promoting)) {
    return owner->step.phase_version == record.operation.value().phase_version && owner->step.ok;
  }
  // An owner that has not heard of a cancellation may be about to stop.
  return !is_primary_changing(record) && owner->version >= record.version && owner->condition == Condition::healthy;
}

std::string known_vip(const View& view) {
  const Report* owner = view.owner_report();
  return view.settings.vip.empty() && owner != nullptr ? owner->vip : view.settings.vip;
}

}  // namespace efm::core
