// Runs the resource agents and policy scripts that the core asks for, each on a thread of its own.
#pragma once

#include <filesystem>
#include <map>
#include <memory>
#include <vector>

#include "config/settings.h"
#include "host/loop/worker.h"
#include "runtime/inbox.h"

namespace efm::runtime {

class GroupEdge {
 public:
  GroupEdge(const config::Settings& settings, Inbox inbox);

  void carry_out(const core::GroupEffects& effects);

 private:
  using Input = std::function<void(core::Agent&)>;

  // What the job returns is given to the core.
  void run(std::function<Input(const std::stop_token&)> job);
  void act(const core::ActionOrder& order);
  void ask(const core::PolicyOrder& order);

  std::filesystem::path state_folder_;
  Inbox inbox_;
  std::map<core::ActionId, std::stop_source> actions_;
  // The core bounds the jobs that are under way, and so the number of workers.
  std::vector<host::Worker*> idle_;
  std::vector<std::unique_ptr<host::Worker>> workers_;
};

}  // namespace efm::runtime
