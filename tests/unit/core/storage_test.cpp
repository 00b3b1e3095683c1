#include "core/primary/local/storage.h"

#include <gmock/gmock.h>

namespace efm::core {
namespace {

using namespace std::chrono_literals;

struct WatchedDisk {
  std::string observe_after(Duration pause) {
    now += pause;
    return watch.judge(reading, flushed, 30s, now);
  }

  // The first second at which there is a fault, or 0.
  int find_fault(bool server_flushes) {
    for (int second = 1; second <= 100; ++second) {
      flushed = server_flushes ? Lsn{static_cast<std::uint64_t>(second)} : flushed;
      if (!observe_after(1s).empty()) {
        return second;
      }
    }
    return 0;
  }

  StorageWatch watch;
  StorageReading reading;
  Lsn flushed{};
  Instant now;
};

TEST(Storage, HasFailedWhenNoProbeSucceedsForTheTimeoutAndRecoversWithTheNext) {
  WatchedDisk disk;
  disk.observe_after(0s);
  EXPECT_EQ(disk.find_fault(false), 30);
  ++disk.reading.successes;
  EXPECT_EQ(disk.observe_after(1s), "");
}

TEST(Storage, IsOnlyBusyWhileTheServerFlushesUnlessTheProbeGetsAnError) {
  WatchedDisk disk;
  EXPECT_EQ(disk.find_fault(true), 0);
  disk.reading.error = "full";
  EXPECT_EQ(disk.find_fault(true), 30);
}

TEST(Storage, IsNotBlamedForAnAgentThatWasFrozen) {
  WatchedDisk disk;
  disk.observe_after(0s);
  EXPECT_EQ(disk.observe_after(10min), "");
}

}  // namespace
}  // namespace efm::core
