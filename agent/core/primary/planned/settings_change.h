// efmctl db-set: every node tries the settings, and only then are they recorded for all to write.
#pragma once

#include <string>
#include <vector>

#include "core/primary/planned/stages.h"

namespace efm::core {

Reply begin_settings_change(const View& view, Draft& draft, RequestId id, const command::ChangeSettings& command);

void advance_settings_change(const View& view, Draft& draft, Patience& patience);

// How the trial that the record asks for stands.
struct TrialOutcome {
  NodeSet awaited;
  NodeSet passed;
  std::string objection;  // The first, in whole sentences.
  std::set<std::string> remarks;
};

TrialOutcome trial_outcome(const View& view);

// Whether the data directory is this cluster's, and whole.
bool can_take_settings(const Record& record, const Database& database);

bool lacks_settings(const Record& record, const Database& database);

// Which servers need a restart and for what, as a sentence for each set of settings.
std::vector<std::string> pending_restarts(const View& view);

// For the status: where the settings are not as db-set has made them.
std::vector<std::string> settings_warnings(const View& view);

}  // namespace efm::core
