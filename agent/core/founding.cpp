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

std::optional<Record> found_cluster(const Policy& policy, NodeId id, const Report& own, const Voices& voices) {
  const bool cluster_exists =
      std::ranges::any_of(voices, [](const auto& voice) { return voice.second.report->cluster_id != 0; });
  if (own.backs != policy.self || cluster_exists) {
    return std::nullopt;
  }

  NodeSet listed{policy.self};
  NodeSet backers{policy.self};
  bool has_primary = is_running_primary(own.database);
  for (const auto& [name, port] : policy.seeds) {
    listed.insert(name);
    const auto voice = voices.find(name);
    if (voice != voices.end() && voice->second.report->backs == policy.self) {
      backers.insert(name);
      has_primary = has_primary || is_running_primary(voice->second.report->database);
    }
  }
  // An absent primary may have founded a cluster of its own, from an empty nodes file.
  const bool may_go_ahead = policy.auto_allow_hosts && is_majority(backers, listed) && (has_primary || !policy.probes);
  if (backers != listed && !may_go_ahead) {
    return std::nullopt;
  }
  return first_record(policy, id, listed);
}

}  // namespace efm::core
