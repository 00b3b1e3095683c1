// Work of the agents that is no change of primary, as efmctl history shows it. An older agent ignores all of it.
#pragma once

#include <string>
#include <vector>

#include "core/base/types.h"

namespace efm::core {

constexpr std::size_t max_history = 20;
constexpr std::size_t max_steps = 40;

enum class Ending { none, succeeded, cancelled };

struct Step {
  std::string name;  // A phase, or an ending.
  WallTime at;
  std::string detail;

  bool operator==(const Step&) const = default;
};

// Only the story. What drives the work is elsewhere in the record, under the same id.
struct Job {
  RequestId id{};
  std::string kind;    // The command, such as "db-restart". A string, so that any release can show it.
  std::string reason;  // What was asked for. It holds no secret.
  Ending ending = Ending::none;
  std::vector<Step> steps;  // Never empty.

  bool operator==(const Job&) const = default;
};

// Those under way and the latest that have ended, oldest first.
using Jobs = std::vector<Job>;

void add_step(std::vector<Step>& steps, Step step);

const Job* find_job(const Jobs& jobs, RequestId id);

void begin_job(Jobs& jobs, RequestId id, std::string kind, std::string reason, Step first);

// These two do nothing unless that job is under way.
void add_step(Jobs& jobs, RequestId id, Step step);
void end_job(Jobs& jobs, RequestId id, Ending ending, WallTime at, std::string detail);

}  // namespace efm::core
