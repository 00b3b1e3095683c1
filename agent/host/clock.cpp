#include "host/clock.h"

#include <ctime>

namespace efm::host {

Instant now() {
  timespec time{};
  ::clock_gettime(CLOCK_BOOTTIME, &time);
  return Instant{std::chrono::seconds{time.tv_sec} +
                 std::chrono::duration_cast<Duration>(std::chrono::nanoseconds{time.tv_nsec})};
}

WallTime wall_now() {
  return std::chrono::time_point_cast<Duration>(std::chrono::system_clock::now());
}

}  // namespace efm::host
