#include "core/founding.h"

#include <algorithm>

namespace efm::core {
namespace {

Record first_record(const Policy& policy, NodeId id, const NodeSet& allowed) {
  Record record;
  record.cluster_id = static_cast<std::uint64_t>(id);
  record.version = 1;
  record.allowed = allowed;
  record.members[policy.self] = Member{.id = id, .port = policy.port, .has_database = policy.has_database};
  record.voters = {policy.self};
  return record;
}

}  // namespace

NodeName choose_founder(const Policy& policy, const NodeName& backed, const Voices& voices) {
  if (!backed.empty() && backed != policy.self) {
    const auto founder = voices.find(backed);
    if (founder == voices.end()) {
      return backed;
    }
    const NodeName& its_choice = founder->second.report->backs;
    const bool has_withdrawn = !its_choice.empty() && its_choice < backed;
    return has_withdrawn ? its_choice : backed;
  }
  for (const auto& [name, voice] : voices) {
    if (name < policy.self && policy.seeds.contains(name) && voice.report->cluster_id == 0) {
      return name;
    }
  }
  return policy.self;
}

NodeSet listed_nodes(const Policy& policy) {
  NodeSet listed{policy.self};
  for (const auto& [name, port] : policy.seeds) {
    listed.insert(name);
  }
  return listed;
}

Backing count_backing(const Policy& policy, const Report& own, const Voices& voices) {
  if (own.backs != policy.self) {
    return {};
  }
  Backing backing{{policy.self}, is_running_primary(own.database)};
  for (const auto& [name, voice] : voices) {
    if (policy.seeds.contains(name) && voice.report->backs == policy.self) {
      backing.backers.insert(name);
      backing.has_primary = backing.has_primary || is_running_primary(voice.report->database);
    }
  }
  return backing;
}

std::optional<Record> found_cluster(const Policy& policy, NodeId id, const Report& own, const Voices& voices,
                                    bool has_won_tie) {
  const bool cluster_exists =
      std::ranges::any_of(voices, [](const auto& voice) { return voice.second.report->cluster_id != 0; });
  if (own.backs != policy.self || cluster_exists) {
    return std::nullopt;
  }

  const NodeSet listed = listed_nodes(policy);
  const auto [backers, has_primary] = count_backing(policy, own, voices);
  // A node that has been in a cluster since its boot has only lost its state, and that cluster may be going on.
  const bool are_new =
      !own.promising && std::ranges::none_of(voices, [](const auto& voice) { return voice.second.report->promising; });
  const bool majority_will_do = policy.auto_allow_hosts || (policy.reset.has_founding_devices && are_new);
  const bool has_quorum = has_won_tie || (majority_will_do && is_majority(backers, listed));
  // An absent primary may have founded a cluster of its own, from an empty nodes file.
  const bool may_go_ahead = has_quorum && (has_primary || !policy.probes);
  if (backers != listed && !may_go_ahead) {
    return std::nullopt;
  }
  return first_record(policy, id, listed);
}

}  // namespace efm::core
