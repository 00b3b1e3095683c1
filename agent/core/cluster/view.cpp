#include "core/cluster/view.h"

#include <algorithm>

namespace efm::core {
namespace {

std::size_t count_votes(const NodeSet& supporters, const NodeSet& voters) {
  return static_cast<std::size_t>(
      std::ranges::count_if(voters, [&](const NodeName& voter) { return supporters.contains(voter); }));
}

void add_probe(Findings& findings, const NodeName& watcher, const Watch& watch) {
  if (!watch.answer) {
    findings.pending.insert(watcher);
  } else if (watch.answer != ProbeAnswer::untested) {
    findings.tested.insert(watcher);
    if (watch.answer != ProbeAnswer::none && watch.answer != ProbeAnswer::transitional) {
      findings.answering.insert(watcher);
    }
  }
  if (watch.answer == ProbeAnswer::writable) {
    findings.writable.insert(watcher);
  }
  if (watch.promoting) {
    findings.promoting.insert(watcher);
  }
  if (watch.answer == ProbeAnswer::error) {
    findings.refused.insert(watcher);
  }
  if (watch.promised) {
    findings.promised.insert(watcher);
  }
}

void add_ping(Findings& findings, const NodeName& watcher, Echo echo) {
  if (echo == Echo::pending) {
    findings.vip_pending.insert(watcher);
  } else if (echo == Echo::answers) {
    findings.vip_answers.insert(watcher);
  } else if (echo == Echo::silent) {
    findings.vip_silent.insert(watcher);
  }
}

}  // namespace

const Report* View::report_of(const NodeName& node) const {
  const auto found = members.find(node);
  return found == members.end() ? nullptr : found->second.report;
}

bool is_majority(const NodeSet& supporters, const NodeSet& voters) {
  return 2 * count_votes(supporters, voters) > voters.size();
}

bool is_half(const NodeSet& supporters, const NodeSet& voters) {
  return 2 * count_votes(supporters, voters) >= voters.size();
}

NodeSet heard_members(const View& view) {
  return nodes_where(view.members, [](const NodeName&, const Voice&) { return true; });
}

bool hears_majority(const View& view) {
  return is_majority(heard_members(view), view.record.voters);
}

bool has_newest_record(const View& view) {
  return std::ranges::all_of(view.members,
                             [&](const auto& voice) { return voice.second.report->version <= view.record.version; });
}

bool is_owner_writable(const View& view) {
  const Report* owner = view.owner_report();
  return owner != nullptr && is_running_primary(owner->database) && !is_foreign(view.record, owner->database);
}

bool knows_of_owner(const View& view, const NodeName& node) {
  const auto voice = view.members.find(node);
  return voice != view.members.end() && voice->second.epoch >= view.record.primary.epoch;
}

bool is_foreign(const Record& record, const Database& database) {
  return record.primary.system_id != 0 && database.system_id != 0 && database.system_id != record.primary.system_id;
}

Findings findings_on(const View& view, const NodeName& node) {
  Findings findings;
  for (const auto& [name, voice] : view.members) {
    if (name == node || !voice.report->probes) {
      continue;
    }
    const auto found = voice.report->watches.find(node);
    const bool is_watching = found != voice.report->watches.end();
    // An agent whose record is behind, say on a full disk, may not know that there is anything to watch.
    if (!is_watching && voice.report->version < view.record.version) {
      continue;
    }
    const Watch watch = is_watching ? found->second : Watch{};
    add_probe(findings, name, watch);
    add_ping(findings, name, watch.vip);
    findings.reports_failure = findings.reports_failure || watch.reports_failure;
  }
  return findings;
}

}  // namespace efm::core
