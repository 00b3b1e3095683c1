// This node's access to the reset devices.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>

#include "core/model/reset_plan.h"
#include "host/loop/deadline.h"
#include "reset/controller.h"

namespace efm::reset {

// Every call blocks until its deadline at most, and throws nothing. Threads may share it: each line serves one at a
// time.
class DeviceRunner {
 public:
  // Succeeds once every outlet of the method is confirmed to be off.
  core::DeviceResult power_off(const core::ResetMethod& method, const host::Deadline& deadline);

  // Tries every outlet that is to go on again, also after one has failed. Each has `limit`.
  core::DeviceResult power_on(const core::ResetMethod& method, Duration limit);

  core::DeviceResult check(const core::Outlet& outlet, const host::Deadline& deadline);

 private:
  struct SharedLine {
    explicit SharedLine(const std::string& path) : line{path} {}

    std::mutex mutex;
    SerialLine line;
  };

  using Use = std::function<std::string(Controller&)>;
  core::DeviceResult use(const core::Outlet& outlet, const host::Deadline& deadline, const Use& action);
  std::string use_line(const core::Outlet& outlet, const host::Deadline& deadline, const Use& action);
  SharedLine& line_at(const std::string& path);

  std::mutex mutex_;
  std::map<std::string, SharedLine> lines_;
};

}  // namespace efm::reset
