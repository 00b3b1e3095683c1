#include "core/primary/guard/renewer.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

namespace efm::core {
namespace {

// While a promotion or a restart waits for its first grant, every pause is part of the outage.
constexpr Duration urgent_renewal_pause{50};

bool is_guarded(const View& view, const NodeName& node) {
  const Member* member = find_member(view.record, node);
  const Report* report = view.report_of(node);
  return member != nullptr && (member->has_guard || (report != nullptr && report->database.has_guard));
}

NodeSet guards_to_renew(const View& view) {
  const NodeName& self = view.settings.self;
  const NodeName& owner = view.record.primary.owner;
  const Database& local = view.report_of(self)->database;
  NodeSet nodes;
  if (!owner.empty() && is_guarded(view, self) && is_alive(local) && !is_foreign(view.record, local)) {
    nodes.insert(self);
  }
  if (owner != self && view.settings.probes && view.record.voters.contains(self) && is_guarded(view, owner)) {
    nodes.insert(owner);
  }
  return nodes;
}

GuardTerms guard_terms(const Record& record, const NodeName& node) {
  const bool is_owner = record.primary.owner == node;
  GuardTerms terms{.cluster_id = record.cluster_id,
                   .generation = record.resets.generation,
                   .version = record.version,
                   .epoch = record.epoch,
                   .is_owner = is_owner};
  if (is_owner && !may_write(record, node)) {
    terms.mode = GuardMode::deposed;
  } else if (record.protection == Protection::waived) {
    // On a standby too: during a pause the DBA may promote it by hand.
    terms.mode = GuardMode::waived;
  } else if (!is_owner) {
    terms.needed = 1;  // Of nobody.
  } else {
    // The node's own vote counts though its agent is dead: it is never among those that end its lease.
    terms.needed = (record.voters.size() + 1) / 2 - (record.voters.contains(node) ? 1 : 0);
    for (const NodeName& voter : record.voters) {
      if (voter != node) {
        terms.voters.push_back(record.members.at(voter).id);
      }
    }
  }
  return terms;
}

}  // namespace

void GuardRenewer::on_result(const NodeName& node, const GuardResult& result, Instant now) {
  Line& line = lines_.at(node);
  if (line.is_local && result.state) {
    local_version_ = result.state->mode == GuardMode::unarmed ? std::nullopt : std::optional{result.state->version};
  }
  line.renewed_at = std::exchange(line.renewing_since, std::nullopt).value();
  line.result = result;
  if (result.state) {
    // A grant that counted from another start's clock, or that came too late, has given nothing.
    line.had_grant = line.had_grant && line.clock && line.clock->start == result.state->clock.start &&
                     result.state->remaining > Duration{};
    line.clock = result.state->clock;
    line.clock_received_at = now;
  }
}

bool GuardRenewer::is_due(const View& view, const Line& line, bool can_grant) {
  const bool is_awaited = can_grant && !line.had_grant && line.result.state && holds_commits(*line.result.state);
  const Duration interval = view.settings.heartbeat_interval();
  return line.offered != view.record.version ||
         view.now.has_reached(line.renewed_at + (is_awaited ? std::min(urgent_renewal_pause, interval) : interval));
}

void GuardRenewer::decide(const View& view, Instant own_lease_end, Promises& promises, Effects& effects) {
  const Record& record = view.record;
  const Duration promise_length = view.settings.node_timeout;
  const NodeSet nodes = guards_to_renew(view);
  std::erase_if(lines_, [&](const auto& line) { return !nodes.contains(line.first) && !line.second.renewing_since; });

  for (const NodeName& node : nodes) {
    Line& line = lines_[node];
    const bool is_local = node == view.settings.self;
    line.is_local = is_local;
    const bool can_grant = may_write(record, node) && (!is_local || view.now.instant() < own_lease_end);
    if (line.renewing_since || !is_due(view, line, can_grant)) {
      continue;
    }
    GuardRenewal renewal{node, guard_terms(record, node), record.members.at(view.settings.self).id, is_local};
    // The clock was read before it was received, so the grant ends before what backs it does.
    if (can_grant && line.clock &&
        (is_local || promises.give(record, node, record.epoch, line.clock_received_at + promise_length))) {
      const Instant end = line.clock_received_at + usable_part(promise_length);
      renewal.since = *line.clock;
      renewal.length = std::max(Duration{}, (is_local ? std::min(end, own_lease_end) : end) - line.clock_received_at);
    }
    line.had_grant = renewal.length > Duration{};
    line.offered = record.version;
    line.renewing_since = view.now.instant();
    effects.guard_renewals.push_back(std::move(renewal));
  }
}

LeaseStatus GuardRenewer::extend(const View& view, LeaseStatus by_heartbeats, Effects& effects) {
  const Instant end = granted_until(view);
  const bool is_granted = by_heartbeats.right == Right::lapsed && !view.now.has_reached(end);
  const LeaseStatus lease = is_granted ? LeaseStatus{Right::held, end} : by_heartbeats;
  tell_of_held_commits(view, lease.right, effects);
  return lease;
}

void GuardRenewer::tell_of_held_commits(const View& view, Right right, Effects& effects) {
  const NodeName& self = view.settings.self;
  const bool is_holding = may_write(view.record, self) && right == Right::lapsed && is_enforcing(self);
  if (std::exchange(was_holding_, is_holding) == is_holding) {
    return;
  }
  if (is_holding) {
    effects.events.push_back({Level::severe, "commits_held", fmt::format("The primary {} has lost its lease", self),
                              "Fewer than half of the voters reach it.",
                              "The commit guard holds every commit back. The server is stopped if it is replaced.",
                              "Check the network and the other agents."});
    effects.hooks.push_back({HookKind::primary_isolated, self});
  } else if (may_write(view.record, self) && right != Right::lapsed) {
    effects.events.push_back({Level::info, "commits_released", fmt::format("The primary {} has its lease again", self),
                              "Half of the voters reach it.", "The commits that were held back go on.", "Nothing."});
  }
}

const GuardState* GuardRenewer::state_of(const NodeName& node) const {
  const auto line = lines_.find(node);
  return line != lines_.end() && line->second.result.state ? &*line->second.result.state : nullptr;
}

bool GuardRenewer::is_enforcing(const NodeName& self) const {
  const GuardState* state = state_of(self);
  return state != nullptr && state->enabled && state->mode == GuardMode::lease;
}

Instant GuardRenewer::granted_until(const View& view) const {
  const NodeName& self = view.settings.self;
  const GuardState* state = state_of(self);
  // Like a heartbeat's promise, a grant is for a holder that knows of every epoch that the voter knew.
  if (state == nullptr || state->mode != GuardMode::lease || state->epoch > view.record.epoch ||
      state->remaining == Duration{}) {
    return Instant::min();
  }
  return lines_.at(self).renewed_at + state->remaining;
}

Version GuardRenewer::version_in_force(const View& view) const {
  const Version version = view.record.version;
  // A guard that has yet to answer may be going by any record, even the first.
  return is_guarded(view, view.settings.self) ? std::clamp<Version>(local_version_.value_or(version), 1, version)
                                              : version;
}

bool GuardRenewer::has_delivered(const Record& record) const {
  return std::ranges::all_of(lines_, [&](const auto& entry) {
    const Line& line = entry.second;
    const bool is_saved = line.result.state && line.result.state->version >= record.version;
    // Without the waiver, commits would wait once the last agent has gone. So for that, one try is not enough.
    const bool must_insist = record.protection == Protection::waived && line.result.refusal.empty();
    return is_saved || (!must_insist && line.offered == record.version && !line.renewing_since);
  });
}

std::string GuardRenewer::warning() const {
  for (const auto& [node, line] : lines_) {
    if (line.result.state && !line.result.state->enabled) {
      return fmt::format("The commit guard on {} is switched off: efm_guard.enabled is off.", node);
    }
    if (!line.result.refusal.empty()) {
      return fmt::format("An agent cannot renew the commit guard on {}: {}", node, line.result.refusal);
    }
  }
  return {};
}

}  // namespace efm::core
