// The agent's tasks, carried out on the model of PostgreSQL. Each is a row of stages, and may die between any two.
#pragma once

#include <functional>
#include <vector>

#include "core/model/task.h"
#include "sim/postgres.h"

namespace efm::sim {

enum class Progress {
  waiting,  // The stage is tried again, until the task's time is up.
  passed,
  failed,
  diverged,
};

using Stage = std::function<Progress()>;

// `server` must outlive them.
std::vector<Stage> stages_of(const core::Task& task, Postgres& postgres, Server& server);

// For a task that fails after its first stage: takes back what must not go on after that was reported.
void give_up(const core::Task& task, Postgres& postgres, Server& server);

}  // namespace efm::sim
