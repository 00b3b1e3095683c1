// One agent's part in the readiness checks: it says what is to be tried, adds what the reports alone show, holds
// a planned change back until everyone has checked afresh, and announces each change in what is found.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <utility>

#include "core/cluster/requests.h"
#include "core/cluster/view.h"
#include "core/model/effects.h"
#include "core/primary/readiness/checklist.h"

namespace efm::core {

class ReadinessMonitor {
 public:
  // Until the first call this agent counts as one that makes no checks, and the rest does nothing.
  void on_results(Readiness results);

  // The reply comes when every agent has checked afresh.
  void inquire(RequestId id, Instant now, Effects& effects);
  // False unless `command` is to wait for fresh checks. decide() then passes it on.
  bool holds_back(const View& view, RequestId id, const ClusterCommand& command);

  // After LocalDatabase has decided.
  void decide(const View& view, Shared<Readiness>& report, Requests& requests, Effects& effects);

  const Checklist& checklist() const { return checklist_; }
  // A primary that no client can reach has failed, however well its server works.
  Database with_fault(Database database) const;

 private:
  struct Inquiry {
    Instant asked_at;
    std::optional<ClusterCommand> command;
  };

  // A position that another node had at some time, and that this one has yet to reach.
  struct Pursuit {
    std::uint64_t goal = 0;
    Stopwatch behind;
    bool was_late = false;  // For the goal before.

    bool is_overdue(std::uint64_t own, std::uint64_t theirs, Duration limit, const Now& now);
  };

  // All that is found of one node by one check.
  struct Topic {
    Stopwatch lasting;
    Stopwatch gone;
    bool is_announced = false;
  };

  bool is_review_due(const View& view);
  void review(const View& view, Readiness readiness, Shared<Readiness>& report);
  void judge_link(const View& view, Effects& effects);
  void judge_replay(const View& view, Readiness& readiness);
  void judge_hearing(const View& view, Readiness& readiness);
  void judge_record(const View& view, Readiness& readiness);
  void judge_lines(const View& view, Readiness& readiness);
  void answer_inquiries(const View& view, Requests& requests, Effects& effects);
  void announce_changes(const View& view, Effects& effects);

  std::optional<Readiness> results_;
  Instant next_review_ = Instant::min();
  Version reviewed_version_ = 0;
  Checklist checklist_;
  std::map<RequestId, Inquiry> inquiries_;
  Limits primarys_limits_;  // They matter most when it has failed, and reports them no longer.
  Stopwatch partly_deaf_;
  Pursuit replay_;
  Pursuit record_;
  std::map<std::string, Stopwatch> dead_lines_;
  Stopwatch without_clients_;
  std::string fault_;
  std::map<std::pair<NodeName, std::string>, Topic> topics_;
};

}  // namespace efm::core
