// What the kinds of planned work share: how each begins, moves on, waits and ends.
#pragma once

#include <optional>
#include <string>

#include "core/cluster/draft.h"
#include "core/cluster/view.h"

namespace efm::core {

// How long the coordinator has waited. A new one begins afresh.
class Patience {
 public:
  // To be called in each pass. `stage` is 0 while there is nothing to wait for.
  void follow(std::uint64_t stage, const Now& now);

  bool has_spent(Duration limit, const Now& now) const { return in_stage_.has_run(limit, now); }

  // Whether `state` has stayed the same for `limit`, or the stage has taken longer than any should.
  bool has_run_out(const std::string& state, Duration limit, const Now& now);

 private:
  std::uint64_t stage_ = 0;
  Stopwatch in_stage_;
  std::string state_;
  Stopwatch in_state_;
};

// Why no change of settings, restart or stop can begin now.
std::optional<std::string> why_busy(const Record& record);

// A command reaches the next coordinator again if its reply was lost.
std::optional<Reply> reply_if_begun(const Record& record, RequestId id);

// Records the job, and its first stage.
Reply begin_work(const View& view, Draft& draft, Job job, std::string step, std::string detail);

void enter_stage(Record& next);

void note_step(const View& view, Draft& draft, RequestId id, std::string step, std::string detail);

// Ends and announces the job.
void conclude_job(const View& view, Draft& draft, RequestId id, Ending ending, const std::string& detail);

// The same for the change of settings, the restart or the stop, which it takes out of the record.
void end_work(const View& view, Draft& draft, RequestId id, Ending ending, const std::string& detail);

// Whether every agent has answered the inquiry, or has had its time.
bool has_fresh_checks(const View& view, RequestId inquiry, const Patience& patience);

// What `node` reports of having failed in the present stage.
std::optional<std::string> failure_in_stage(const View& view, const NodeName& node);

NodeSet database_members(const Record& record);

}  // namespace efm::core
