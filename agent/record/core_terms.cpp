#include "record/core_terms.h"

#include <utility>

namespace efm::record {

core::Consensus to_core(const Status& status, const std::set<NodeId>& wanted_voters) {
  core::Consensus consensus{.leader = status.leader.value_or(NodeId{}),
                            .leading = status.ready,
                            .settled = status.voters == wanted_voters,
                            .log = {status.last_term, status.last_index},
                            .is_changing_members = status.is_changing_members};
  if (!status.voters.empty()) {
    consensus.seal = core::Seal{status.seal.issuer, status.seal.ticket};
  }
  return consensus;
}

SealChange from_core(const core::SealChange& change) {
  return {change.generation, {change.from.issuer, change.from.ticket}, {change.to.issuer, change.to.ticket}};
}

Recovery from_core(const core::RecordRecovery& recovery, std::string value) {
  const core::Record& record = recovery.record;
  Recovery result{{recovery.seal.issuer, recovery.seal.ticket}, record.resets.generation, std::move(value)};
  for (const auto& [name, member] : record.members) {
    result.members.push_back({member.id, record.voters.contains(name)});
  }
  return result;
}

}  // namespace efm::record
