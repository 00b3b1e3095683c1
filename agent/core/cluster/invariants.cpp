#include "core/cluster/invariants.h"

#include <algorithm>
#include <iterator>

namespace efm::core {
namespace {

std::string first_breach(std::initializer_list<std::pair<bool, const char*>> rules) {
  const auto* broken = std::ranges::find_if(rules, [](const auto& rule) { return !rule.first; });
  return broken == rules.end() ? "" : broken->second;
}

bool all_assignments(const Record& record, const auto& test) {
  return !record.services || std::ranges::all_of(record.services->groups, [&](const auto& group) {
    return std::ranges::all_of(group.second.assignments,
                               [&](const Assignment& each) { return test(group.first, each); });
  });
}

// Whether `next` has an assignment of that group's incarnation for which `test` holds.
bool has_assignment(const Record& next, const std::string& group, unsigned incarnation, const auto& test) {
  return next.services && next.services->groups.contains(group) &&
         std::ranges::any_of(next.services->groups.at(group).assignments,
                             [&](const Assignment& other) { return other.incarnation == incarnation && test(other); });
}

// Outside an operation, the role only ever goes to a server that the DBA promoted while failover was suspended.
bool may_take_role_from_owner(const Record& record) {
  const PrimaryRole& role = record.primary;
  if (!record.operation) {
    return role.owner.empty() || record.protection != Protection::on;
  }
  return !may_write(record, role.owner) &&
         (record.operation->owner_stopped || record.members.at(role.owner).revoked_at > role.epoch);
}

}  // namespace

std::string violation_in(const Record& record) {
  const PrimaryRole& role = record.primary;
  const auto is_member = [&](const NodeName& node) { return record.members.contains(node); };
  std::set<NodeId> ids;
  Epoch latest = role.epoch;
  for (const auto& [node, member] : record.members) {
    ids.insert(member.id);
    latest = std::max(latest, member.revoked_at);
  }
  const auto runs_once = [&](const std::string& group, const Assignment& one) {
    const auto is_rival = [&](const Assignment& other) { return &other != &one && is_active(other); };
    return !is_active(one) || !has_assignment(record, group, one.incarnation, is_rival);
  };
  return first_breach({
      {!record.voters.empty() && record.voters.size() <= max_voters, "it has no voter, or too many"},
      {std::ranges::all_of(record.voters, is_member), "a voter is no member"},
      {ids.size() == record.members.size(), "two members have one id"},
      {latest <= record.epoch, "a right is given or revoked in an epoch that has yet to come"},
      {role.owner.empty() ? !record.operation : is_member(role.owner), "the primary is no member"},
      {!is_in_phase(record, Phase::promoting) || record.operation->candidate == role.owner,
       "a node is promoted that does not have the role"},
      {all_assignments(record, runs_once), "a group is to run twice"},
  });
}

std::string violation_in_change(const Record& record, const Record& next) {
  if (std::string violation = violation_in(next); !violation.empty()) {
    return violation;
  }
  std::vector<NodeName> changed_voters;
  std::ranges::set_symmetric_difference(record.voters, next.voters, std::back_inserter(changed_voters));
  const auto keeps_revocation = [&](const auto& member) {
    const Member* later = find_member(next, member.first);
    return later == nullptr || later->revoked_at >= member.second.revoked_at;
  };
  const auto is_accounted_for = [&](const std::string& group, const Assignment& one) {
    return !is_active(one) || has_assignment(next, group, one.incarnation,
                                             [&](const Assignment& other) { return other.node == one.node; });
  };
  const bool keeps_owner = next.primary.owner == record.primary.owner;
  return first_breach({
      {next.version == record.version + 1 && next.epoch >= record.epoch, "its version or its epoch is out of order"},
      {changed_voters.size() <= 1, "it changes several voters at once"},
      {std::ranges::all_of(record.members, keeps_revocation), "it takes a revocation back"},
      {keeps_owner || next.primary.epoch > record.epoch, "it names another primary without a new epoch"},
      {keeps_owner || may_take_role_from_owner(record), "it replaces a primary that may still take writes"},
      {all_assignments(record, is_accounted_for), "it forgets a group that was never told to stop"},
  });
}

}  // namespace efm::core
