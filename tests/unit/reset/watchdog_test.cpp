// The watchdog, against a mock of the kernel's driver and against a file.
#include "reset/watchdog.h"

#include <gmock/gmock.h>

#include <mutex>
#include <optional>

#include "host/files/files.h"
#include "host/loop/clock.h"
#include "host/loop/deadline.h"
#include "support/temporary_directory.h"
#include "unit/reset/mock_watchdog.h"

namespace efm::reset {
namespace {

using namespace std::chrono_literals;
using testing::HasSubstr;

class TendedWatchdog : public testing::Test {
 protected:
  void start(Instant feed_until, const std::filesystem::path& path = MockWatchdog::path) {
    watchdog.emplace(path, 100ms, feed_until, [this](const WatchdogState& reported) {
      const std::lock_guard lock{mutex};
      latest = reported;
    });
  }

  WatchdogState state() {
    const std::lock_guard lock{mutex};
    return latest;
  }

  static bool comes_true(const std::function<bool()>& condition) {
    return host::wait_until(host::Deadline{60s}, 5ms, condition);
  }

  bool is_fed() {
    return comes_true([&, before = driver.feedings.load()] { return driver.feedings > before + 3; });
  }

  MockWatchdog driver;
  std::mutex mutex;
  WatchdogState latest;
  std::optional<Watchdog> watchdog;
};

TEST_F(TendedWatchdog, IsDisarmedOnRequestAndNotByAnExit) {
  start(Instant::max());
  ASSERT_TRUE(is_fed());
  EXPECT_EQ(state(), WatchdogState{1s});
  watchdog->disarm();
  EXPECT_TRUE(comes_true([&] { return !driver.is_running; }));
  watchdog->feed_until(Instant::max());
  EXPECT_TRUE(is_fed());
  watchdog.reset();
  EXPECT_TRUE(driver.is_running);
}

TEST_F(TendedWatchdog, IsNotPutOffByAnAgentThatMayNotFeedIt) {
  driver.is_running = true;
  start(Instant::min());
  watchdog.reset();
  EXPECT_EQ(driver.feedings, 0);
  EXPECT_TRUE(driver.is_running);
}

TEST_F(TendedWatchdog, AFixedTimeoutIsReported) {
  driver.options = WDIOF_MAGICCLOSE;
  start(Instant::max());
  ASSERT_TRUE(is_fed());
  EXPECT_EQ(state(), WatchdogState{60s});
}

TEST_F(TendedWatchdog, ADriverThatAnyCloseDisarmsIsRefusedAndLeftStopped) {
  driver.options = WDIOF_SETTIMEOUT;
  start(Instant::max());
  ASSERT_TRUE(comes_true([&] { return state() != WatchdogState{}; }));
  watchdog.reset();
  EXPECT_THAT(state().error, HasSubstr("WDIOF_MAGICCLOSE"));
  EXPECT_EQ(state().timeout, 0s);
  EXPECT_FALSE(driver.is_running);
}

TEST_F(TendedWatchdog, ADriverThatNothingStopsIsFedInPlaceOfBeingDisarmed) {
  driver.options = WDIOF_SETTIMEOUT;
  driver.has_no_way_out = true;
  start(Instant::min());
  watchdog->disarm();
  ASSERT_TRUE(is_fed());
  EXPECT_EQ(state(), WatchdogState{1s});
}

TEST_F(TendedWatchdog, AnotherDeviceIsRefused) {
  start(Instant::max(), "/dev/null");
  ASSERT_TRUE(comes_true([&] { return state() != WatchdogState{}; }));
  EXPECT_THAT(state().error, HasSubstr("is no watchdog"));
}

TEST_F(TendedWatchdog, AMissingOneIsReportedAndTriedAgain) {
  const test::TemporaryDirectory folder;
  const std::filesystem::path path = folder.path() / "watchdog";
  start(Instant::max(), path);
  ASSERT_TRUE(comes_true([&] { return !state().error.empty(); }));
  host::write_file_durably(path, "");
  EXPECT_TRUE(comes_true([&] { return state().error.empty() && host::read_file(path).starts_with('.'); }));
}

}  // namespace
}  // namespace efm::reset
