#include "core/model/record.h"

#include <algorithm>
#include <array>

namespace efm::core {

const Member* find_member(const Record& record, const NodeName& node) {
  const auto found = record.members.find(node);
  return found == record.members.end() ? nullptr : &found->second;
}

NodeSet members_called(const Record& record, const std::string& name) {
  if (record.members.contains(name)) {
    return {name};
  }
  NodeSet bearers;
  for (const auto& [node, member] : record.members) {
    // An earlier release has recorded only the names that the services file uses.
    const bool has_older_name = member.alias.empty() && record.services && record.services->aliases.contains(node);
    if (!name.empty() && name == (has_older_name ? record.services->aliases.at(node) : member.alias)) {
      bearers.insert(node);
    }
  }
  return bearers;
}

bool is_drained(const Record& record, const NodeName& node) {
  return record.services && record.services->drained.contains(node);
}

bool may_write(const Record& record, const NodeName& node) {
  if (record.primary.owner != node) {
    return false;
  }
  if (!record.operation) {
    return true;
  }
  const Phase phase = record.operation->phase;
  return phase == Phase::checkpointing || phase == Phase::shutting_down || phase == Phase::promoting;
}

bool is_on_priority_list(const Record& record, const NodeName& node) {
  return std::ranges::find(record.primary.priority, node) != record.primary.priority.end();
}

const RebuildOrder* find_standing_order(const Record& record, const NodeName& node) {
  const auto found = std::ranges::find_if(
      record.rebuilds, [&](const RebuildOrder& order) { return order.node == node && !order.request; });
  return found == record.rebuilds.end() ? nullptr : &*found;
}

bool is_in_phase(const Record& record, Phase phase) {
  return record.operation && record.operation->phase == phase;
}

Version present_step(const Record& record) {
  return record.operation ? record.operation->phase_version : record.planned.stage_version;
}

bool is_primary_restarting(const Record& record) {
  return is_in_stage(record.planned, RestartStage::restarting) && has_turn(record.planned, record.primary.owner);
}

bool is_hands_off(const Record& record) {
  return record.paused || !record.stopping.empty() || record.planned.stop.has_value();
}

const Operation* find_operation(const Record& record, RequestId id) {
  if (record.operation && record.operation->id == id) {
    return &*record.operation;
  }
  const auto found = std::ranges::find(record.history, id, &Operation::id);
  return found == record.history.end() ? nullptr : &*found;
}

std::string to_string(Phase phase) {
  constexpr std::array names{"checkpointing", "shutting down", "handing over", "deposing",
                             "detaching",     "catching up",   "fencing",      "promoting"};
  return names.at(static_cast<std::size_t>(phase));
}

std::string to_string(OperationKind kind) {
  constexpr std::array names{"failover", "switchover", "promotion"};
  return names.at(static_cast<std::size_t>(kind));
}

const Operation& close_operation(Record& next, Ending ending, WallTime at, std::string detail) {
  Operation operation = std::move(next.operation.value());
  next.operation.reset();
  operation.ending = ending;
  add_step(operation.steps, {ending == Ending::succeeded ? "succeeded" : "cancelled", at, std::move(detail)});
  if (next.history.size() >= max_history) {
    next.history.erase(next.history.begin());
  }
  return next.history.emplace_back(std::move(operation));
}

}  // namespace efm::core
