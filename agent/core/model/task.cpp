#include "core/model/task.h"

namespace efm::core {
namespace {

struct TaskWording {
  std::string operator()(const task::Fence&) const { return "stop the database"; }
  std::string operator()(const task::Suspend&) const { return "suspend the database"; }
  std::string operator()(const task::Wake&) const { return "let the suspended database go on"; }
  std::string operator()(const task::StartPrimary&) const { return "start the primary"; }
  std::string operator()(const task::StartStandby&) const { return "start the standby"; }
  std::string operator()(const task::PrepareHandover& task) const {
    return task.candidate.empty() ? "prepare to restart" : "prepare to hand over to " + task.candidate;
  }
  std::string operator()(const task::HastenReplay&) const { return "keep queries from holding replay back"; }
  std::string operator()(const task::ShutDown&) const { return "shut the database down"; }
  std::string operator()(const task::Detach&) const { return "detach the standby"; }
  std::string operator()(const task::AwaitLastRecord&) const { return "replay the primary's last record"; }
  std::string operator()(const task::CatchUp& task) const { return "fetch WAL from " + task.source; }
  std::string operator()(const task::Reattach&) const { return "reattach the standby"; }
  std::string operator()(const task::Follow& task) const { return "follow " + task.upstream; }
  std::string operator()(const task::ClearTheWay&) const { return "clear the way for a promotion"; }
  std::string operator()(const task::Promote&) const { return "promote the standby"; }
  std::string operator()(const task::Rejoin& task) const { return "rejoin as a standby of " + task.primary; }
  std::string operator()(const task::Clone& task) const { return "clone " + task.primary; }
  std::string operator()(const task::KeepSlots&) const { return "keep the replication slots"; }
  std::string operator()(const task::WriteSettings& task) const {
    return task.is_trial ? "try the settings" : "write the settings of db-set";
  }
  std::string operator()(const task::SetSynchronousStandbys&) const { return "set synchronous_standby_names"; }
};

}  // namespace

std::string to_string(const Task& task) {
  return std::visit(TaskWording{}, task);
}

}  // namespace efm::core
