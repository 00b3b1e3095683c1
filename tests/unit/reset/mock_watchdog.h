// A watchdog driver, as Linux's watchdog_dev.c presents it. The linker sends the program's system calls here.
#pragma once

#include <linux/watchdog.h>

#include <atomic>
#include <string_view>

namespace efm::reset {

// One at a time. It keeps no time: it counts the feedings, each of which would begin a whole timeout.
class MockWatchdog {
 public:
  static constexpr std::string_view path = "/mock/watchdog";

  MockWatchdog();
  MockWatchdog(const MockWatchdog&) = delete;
  MockWatchdog& operator=(const MockWatchdog&) = delete;
  ~MockWatchdog();

  // Null for any other descriptor.
  static MockWatchdog* behind(int descriptor);

  int open();
  void write(std::string_view bytes);
  int ioctl(unsigned long request, void* argument);
  void close();

  std::atomic<unsigned> options = WDIOF_MAGICCLOSE | WDIOF_SETTIMEOUT;
  std::atomic<bool> has_no_way_out = false;
  std::atomic<int> timeout_seconds = 60;

  std::atomic<bool> is_running = false;
  std::atomic<int> feedings = 0;

 private:
  bool stop();

  std::atomic<int> descriptor_ = -1;
  std::atomic<bool> expects_close_ = false;
};

}  // namespace efm::reset
