#include "core/cluster/lease.h"

#include <algorithm>
#include <functional>

namespace efm::core {

void Lease::accept(const NodeName& voter, const Promise& promise) {
  Instant& until = usable_until_.try_emplace(voter, Instant::min()).first->second;
  until = std::max(until, promise.sent_at + usable_part(promise.length));
}

Instant Lease::end(const NodeSet& voters, const std::optional<NodeName>& own_vote) const {
  std::vector<Instant> ends;
  for (const NodeName& voter : voters) {
    if (voter == own_vote) {
      ends.push_back(Instant::max());
    } else if (const auto found = usable_until_.find(voter); found != usable_until_.end()) {
      ends.push_back(found->second);
    }
  }
  const std::size_t half = (voters.size() + 1) / 2;
  if (half == 0 || ends.size() < half) {
    return Instant::min();
  }
  std::ranges::sort(ends, std::greater{});
  return ends[half - 1];
}

bool Promises::give(const Record& record, const NodeName& holder, Epoch known_epoch, Instant until) {
  const Member* member = find_member(record, holder);
  if (member == nullptr || known_epoch < member->revoked_at) {
    return false;
  }
  Instant& end = given_.try_emplace({holder, known_epoch}, until).first->second;
  end = std::max(end, until);
  return true;
}

std::map<NodeName, Epoch> Promises::released(const Record& record, const Now& now) {
  std::erase_if(given_, [&](const auto& promise) { return now.instant() >= promise.second; });

  std::map<NodeName, Epoch> released;
  for (const auto& [holder, member] : record.members) {
    if (member.revoked_at == Epoch{}) {
      continue;
    }
    Instant end = earlier_promises_end_;
    const auto last = given_.lower_bound({holder, member.revoked_at});
    for (auto promise = given_.lower_bound({holder, Epoch{}}); promise != last; ++promise) {
      end = std::max(end, promise->second);
    }
    if (now.has_reached(end)) {
      released[holder] = member.revoked_at;
    }
  }
  return released;
}

std::vector<NodeSet> voter_sets_of(const Record& record, const NodeName& holder) {
  std::vector<NodeSet> sets{record.voters};
  for (const FormerVoters& former : record.former_voters) {
    if (former.holders.contains(holder)) {
      sets.push_back(former.voters);
    }
  }
  return sets;
}

bool can_deny_lease(const NodeSet& supporters, const Record& record, const NodeName& holder) {
  return std::ranges::all_of(voter_sets_of(record, holder),
                             [&](const NodeSet& voters) { return is_majority(supporters, voters); });
}

bool has_lease_ended(const View& view, const NodeName& holder) {
  const Member* member = find_member(view.record, holder);
  if (member == nullptr || member->revoked_at == Epoch{}) {
    return false;
  }
  const auto has_released = [&](const NodeName& voter, const Voice& voice) {
    const auto released = voice.report->released.find(holder);
    // The holder's own word counts only as proof that it has stopped, which is a different statement.
    return voter != holder && released != voice.report->released.end() && released->second >= member->revoked_at;
  };
  return can_deny_lease(nodes_where(view.members, has_released), view.record, holder);
}

}  // namespace efm::core
