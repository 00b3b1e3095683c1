// The kinds of task that the LocalDatabase treats alike.
#pragma once

#include <variant>

#include "core/model/task.h"

namespace efm::core {

// Between two runs of one task, should the first not have had its effect.
constexpr Duration shortest_pause{100};

template <typename... Kinds>
bool is_any(const Task& task) {
  return (std::holds_alternative<Kinds>(task) || ...);
}

inline bool is_start(const Task& task) {
  return is_any<task::StartPrimary, task::StartStandby>(task);
}

inline bool is_rebuild(const Task& task) {
  return is_any<task::Rejoin, task::Clone>(task);
}

inline bool stops_or_starts(const Task& task) {
  return is_start(task) || is_rebuild(task) || is_any<task::ShutDown>(task);
}

}  // namespace efm::core
