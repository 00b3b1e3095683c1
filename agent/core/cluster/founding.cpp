#include "core/cluster/founding.h"

#include <algorithm>

namespace efm::core {
namespace {

Record first_record(const Settings& settings, NodeId id, const NodeSet& allowed) {
  Record record;
  record.cluster_id = static_cast<std::uint64_t>(id);
  record.version = 1;
  record.allowed = allowed;
  record.members[settings.self] = Member{.id = id, .port = settings.port, .has_database = settings.has_database};
  record.voters = {settings.self};
  return record;
}

}  // namespace

NodeName choose_founder(const Settings& settings, const NodeName& supported, const Voices& voices) {
  if (!supported.empty() && supported != settings.self) {
    const auto founder = voices.find(supported);
    if (founder == voices.end()) {
      return supported;
    }
    const NodeName& its_choice = founder->second.report->backs;
    const bool has_withdrawn = !its_choice.empty() && its_choice < supported;
    return has_withdrawn ? its_choice : supported;
  }
  for (const auto& [name, voice] : voices) {
    if (name < settings.self && settings.seeds.contains(name) && voice.report->cluster_id == 0) {
      return name;
    }
  }
  return settings.self;
}

NodeSet listed_nodes(const Settings& settings) {
  NodeSet listed{settings.self};
  for (const auto& [name, port] : settings.seeds) {
    listed.insert(name);
  }
  return listed;
}

Support count_support(const Settings& settings, const Report& own, const Voices& voices) {
  if (own.backs != settings.self) {
    return {};
  }
  Support backing{{settings.self}, is_running_primary(own.database)};
  for (const auto& [name, voice] : voices) {
    if (settings.seeds.contains(name) && voice.report->backs == settings.self) {
      backing.supporters.insert(name);
      backing.has_primary = backing.has_primary || is_running_primary(voice.report->database);
    }
  }
  return backing;
}

std::optional<Record> found_cluster(const Settings& settings, NodeId id, const Report& own, const Voices& voices,
                                    bool has_won_tie) {
  const bool cluster_exists =
      std::ranges::any_of(voices, [](const auto& voice) { return voice.second.report->cluster_id != 0; });
  if (own.backs != settings.self || cluster_exists) {
    return std::nullopt;
  }

  const NodeSet listed = listed_nodes(settings);
  const auto [supporters, has_primary] = count_support(settings, own, voices);
  // A node that has been in a cluster since its boot has only lost its state, and that cluster may be going on.
  const bool are_new =
      !own.promising && std::ranges::none_of(voices, [](const auto& voice) { return voice.second.report->promising; });
  const bool majority_will_do = settings.auto_allow_hosts || (settings.reset.has_founding_devices && are_new);
  const bool has_quorum = has_won_tie || (majority_will_do && is_majority(supporters, listed));
  // An absent primary may have founded a cluster of its own, from an empty nodes file.
  const bool may_go_ahead = has_quorum && (has_primary || !settings.probes);
  if (supporters != listed && !may_go_ahead) {
    return std::nullopt;
  }
  return first_record(settings, id, listed);
}

}  // namespace efm::core
