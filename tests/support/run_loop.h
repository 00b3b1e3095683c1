// Runs an event loop on the test's own thread.
#pragma once

#include <functional>
#include <future>

#include "host/loop/clock.h"
#include "host/loop/event_loop.h"

namespace efm::test {

// False if `condition` does not come true within a limit that only a fault can reach.
[[nodiscard]] inline bool run_until(host::EventLoop& loop, const std::function<bool()>& condition) {
  const Instant limit = host::now() + std::chrono::seconds(60);
  host::Timer pause(loop, [&] { loop.stop(); });
  while (!condition()) {
    if (host::now() > limit) {
      return false;
    }
    pause.arm(host::now() + Duration{2});
    loop.run();
  }
  return true;
}

// Keeps the loop running while another thread does blocking `work`, and returns its result.
template <typename Work>
auto run_beside(host::EventLoop& loop, Work work) {
  auto result = std::async(std::launch::async, std::move(work));
  while (!run_until(loop, [&] { return result.wait_for(Duration::zero()) == std::future_status::ready; })) {
  }
  return result.get();
}

}  // namespace efm::test
