#include "record/membership.h"

#include <algorithm>

namespace efm::record {
namespace {

bool has_member(const Members& members, NodeId id) {
  return std::ranges::find(members, id, &Member::id) != members.end();
}

Members without_member(Members members, NodeId id) {
  std::erase_if(members, [&](const Member& member) { return member.id == id; });
  return members;
}

Members with_member(const Members& members, const Member& member) {
  Members result = without_member(members, member.id);
  result.insert(std::ranges::lower_bound(result, member.id, {}, &Member::id), member);
  return result;
}

bool can_commit(const Members& members, const std::set<NodeId>& in_step) {
  int lead = 0;
  for (const Member& member : members) {
    if (member.voter) {
      lead += in_step.contains(member.id) ? 1 : -1;
    }
  }
  return lead > 0;
}

}  // namespace

std::optional<Members> next_membership(const Members& current, const Members& wanted, NodeId leader,
                                       const std::set<NodeId>& in_step) {
  // Growing comes before shrinking, so that replacing a voter never passes through fewer than there were.
  std::vector<Members> steps;
  for (const Member& member : wanted) {
    if (!has_member(current, member.id)) {
      steps.push_back(with_member(current, {member.id, false}));
    } else if (member.voter && !is_voter(current, member.id) && in_step.contains(member.id)) {
      steps.push_back(with_member(current, member));
    }
  }
  for (const Member& member : current) {
    if (member.voter && !is_voter(wanted, member.id) && member.id != leader) {
      steps.push_back(with_member(current, {member.id, false}));
    } else if (!member.voter && !has_member(wanted, member.id)) {
      steps.push_back(without_member(current, member.id));
    }
  }
  for (Members& step : steps) {
    if (step.size() <= max_members && can_commit(step, in_step)) {
      return std::move(step);
    }
  }
  return std::nullopt;
}

}  // namespace efm::record
