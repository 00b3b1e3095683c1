// The core's edge towards the readiness checks: it hands them the checklist, and gathers their results.
#pragma once

#include <memory>
#include <optional>

#include "config/settings.h"
#include "core/primary/readiness/checklist.h"
#include "readiness/rounds.h"
#include "runtime/inbox.h"

namespace efm::runtime {

// All calls are on the loop's thread.
class ReadinessEdge {
 public:
  ReadinessEdge(const config::Settings& settings, Inbox inbox);

  void carry_out(const core::Checklist& checklist);
  void reconfigure(const config::Settings& settings);

 private:
  struct Group {
    Group(ReadinessEdge& edge, std::unique_ptr<readiness::Examination> examination);

    std::optional<core::Checklist> assigned;
    core::Readiness results;
    readiness::Rounds rounds;
  };

  void assign(Group& group, core::Checklist checklist);
  core::Readiness gather() const;

  std::shared_ptr<const config::Settings> settings_;
  Inbox inbox_;
  std::optional<core::Checklist> checklist_;
  bool is_stalled_ = false;
  Group local_{*this, readiness::make_local_examination()};
  Group network_{*this, readiness::make_network_examination()};
  Group devices_{*this, readiness::make_device_examination()};
};

}  // namespace efm::runtime
