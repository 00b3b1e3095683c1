// How the edges reach the core.
#pragma once

#include <functional>

#include "core/agent.h"
#include "core/model/event.h"

namespace efm::runtime {

struct Inbox {
  // From any thread: runs the function on the loop, and then has the core decide.
  std::function<void(std::function<void(core::Agent&)>)> deliver;
  // From any thread.
  // Like `deliver`, but the core decides only if the input returns true.
  std::function<void(std::function<bool(core::Agent&)>)> offer;
  std::function<void(const core::Event&)> announce;
};

}  // namespace efm::runtime
