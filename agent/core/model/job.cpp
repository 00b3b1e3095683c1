#include "core/model/job.h"

#include <algorithm>
#include <utility>

namespace efm::core {
namespace {

Job* find_running_job(Jobs& jobs, RequestId id) {
  const auto found = std::ranges::find(jobs, id, &Job::id);
  return found == jobs.end() || found->ending != Ending::none ? nullptr : &*found;
}

}  // namespace

void add_step(std::vector<Step>& steps, Step step) {
  // The first step stays: it says when the work began.
  if (steps.size() >= max_steps) {
    steps.erase(steps.begin() + 1);
  }
  steps.push_back(std::move(step));
}

const Job* find_job(const Jobs& jobs, RequestId id) {
  const auto found = std::ranges::find(jobs, id, &Job::id);
  return found == jobs.end() ? nullptr : &*found;
}

void begin_job(Jobs& jobs, RequestId id, std::string kind, std::string reason, Step first) {
  if (jobs.size() >= max_history) {
    const auto ended = std::ranges::find_if(jobs, [](const Job& job) { return job.ending != Ending::none; });
    jobs.erase(ended == jobs.end() ? jobs.begin() : ended);
  }
  jobs.push_back({.id = id, .kind = std::move(kind), .reason = std::move(reason), .steps = {std::move(first)}});
}

void add_step(Jobs& jobs, RequestId id, Step step) {
  if (Job* job = find_running_job(jobs, id)) {
    add_step(job->steps, std::move(step));
  }
}

void end_job(Jobs& jobs, RequestId id, Ending ending, WallTime at, std::string detail) {
  if (Job* job = find_running_job(jobs, id)) {
    job->ending = ending;
    add_step(job->steps, {ending == Ending::succeeded ? "succeeded" : "cancelled", at, std::move(detail)});
  }
}

}  // namespace efm::core
