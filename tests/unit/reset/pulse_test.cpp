// The pulse on DTR or RTS. The port is a pseudo-terminal, and the calls that would move its lines end here.
#include <fmt/core.h>
#include <gmock/gmock.h>
#include <sys/ioctl.h>

#include <cerrno>

#include "host/loop/clock.h"
#include "reset/device_runner.h"
#include "support/temporary_directory.h"
#include "unit/reset/mock_device.h"
#include "unit/reset/mock_watchdog.h"

namespace efm::reset {
namespace {

using namespace std::chrono_literals;
using testing::ElementsAre;
using testing::HasSubstr;

struct ModemLines {
  int move(bool raises, int signals) {
    if (moves.size() == failing_move) {
      failing_move.reset();
      errno = EIO;
      return -1;
    }
    moves.push_back(fmt::format("{}{}{}", raises ? "raise" : "lower", (signals & TIOCM_DTR) != 0 ? " dtr" : "",
                                (signals & TIOCM_RTS) != 0 ? " rts" : ""));
    times.push_back(host::now());
    return 0;
  }

  std::vector<std::string> moves;
  std::vector<Instant> times;
  std::optional<std::size_t> failing_move;
};

// The drivers run on their caller's thread.
thread_local ModemLines* modem_lines = nullptr;

class PulseOnMockLines : public testing::Test {
 protected:
  void SetUp() override { modem_lines = &lines; }
  void TearDown() override { modem_lines = nullptr; }

  core::ResetMethod relay(std::map<std::string, std::string> parameters = {}) const {
    parameters.insert({{"tty", tty}, {"signal", "dtr"}, {"msduration", "30"}, {"trusted", "1"}});
    return {"1",
            {{.device = "relay", .driver = core::Driver::pulse, .owner = "a", .parameters = std::move(parameters)}}};
  }

  ModemLines lines;
  test::TemporaryDirectory folder;
  std::filesystem::path tty = folder.path() / "tty";
  MockDevice device{tty, [](const std::string&) { return ""; }};
  DeviceRunner board;
  host::Deadline patience{60s};
};

TEST_F(PulseOnMockLines, LowersBothOnOpeningAndThenRaisesOneForItsLength) {
  EXPECT_TRUE(board.power_off(relay(), patience).ok);
  EXPECT_TRUE(board.power_on(relay(), 60s).ok);
  EXPECT_TRUE(board.power_off(relay({{"signal", "rts"}}), patience).ok);
  // A second opening, which raises both, would show as a second "lower dtr rts".
  ASSERT_THAT(lines.moves, ElementsAre("lower dtr rts", "raise dtr", "lower dtr", "raise rts", "lower rts"));
  EXPECT_GE(lines.times[2] - lines.times[1], 30ms);
}

TEST_F(PulseOnMockLines, ProvesNothingUnlessItIsTrusted) {
  const core::DeviceResult result = board.power_off(relay({{"trusted", "0"}}), patience);
  EXPECT_FALSE(result.ok);
  EXPECT_THAT(result.detail, HasSubstr("nothing can confirm it"));
  EXPECT_THAT(lines.moves, testing::Contains("raise dtr"));
}

TEST_F(PulseOnMockLines, EndsWithItsDeadlineAndThenFails) {
  const core::DeviceResult result = board.power_off(relay({{"msduration", "5000"}}), host::Deadline{1s});
  EXPECT_FALSE(result.ok);
  EXPECT_THAT(result.detail, HasSubstr("before the pulse had its length"));
  EXPECT_THAT(lines.moves, ElementsAre("lower dtr rts", "raise dtr", "lower dtr"));
}

TEST_F(PulseOnMockLines, DoesNotBeginAfterItsDeadline) {
  EXPECT_FALSE(board.power_off(relay(), host::Deadline{0s}).ok);
  EXPECT_THAT(lines.moves, ElementsAre());
}

TEST_F(PulseOnMockLines, FailsWithAnyOfItsMovesAndOpensThePortAfresh) {
  for (const std::size_t failing_move : {0, 1, 2}) {
    DeviceRunner fresh_board;
    lines = {.failing_move = failing_move};
    const core::DeviceResult result = fresh_board.power_off(relay(), patience);
    EXPECT_FALSE(result.ok);
    EXPECT_THAT(result.detail, HasSubstr("cannot move DTR and RTS"));
    lines = {};
    EXPECT_TRUE(fresh_board.power_off(relay(), patience).ok);
    EXPECT_THAT(lines.moves, ElementsAre("lower dtr rts", "raise dtr", "lower dtr"));
  }
}

TEST_F(PulseOnMockLines, ACheckRaisesNothing) {
  EXPECT_TRUE(board.check(relay().outlets[0], patience).ok);
  EXPECT_THAT(lines.moves, ElementsAre("lower dtr rts", "lower dtr rts"));
}

}  // namespace

// The linker sends the program's calls of ioctl() to the second of these.
int real_ioctl(int descriptor, unsigned long request, void* argument) asm("__real_ioctl");
int wrapped_ioctl(int descriptor, unsigned long request, void* argument) asm("__wrap_ioctl");

int wrapped_ioctl(int descriptor, unsigned long request, void* argument) {
  if (modem_lines != nullptr && (request == TIOCMBIS || request == TIOCMBIC)) {
    return modem_lines->move(request == TIOCMBIS, *static_cast<const int*>(argument));
  }
  if (MockWatchdog* watchdog = MockWatchdog::behind(descriptor)) {
    return watchdog->ioctl(request, argument);
  }
  return real_ioctl(descriptor, request, argument);
}

}  // namespace efm::reset
