#include "record/state.h"

#include <algorithm>

namespace efm::record {

const Members& State::latest_members() const {
  const auto newest = std::find_if(uncommitted.rbegin(), uncommitted.rend(),
                                   [](const Entry& entry) { return entry.kind == Entry::Kind::members; });
  return newest == uncommitted.rend() ? snapshot.members : newest->members;
}

bool is_voter(const Members& members, NodeId id) {
  return std::find(members.begin(), members.end(), Member{id, true}) != members.end();
}

}  // namespace efm::record
