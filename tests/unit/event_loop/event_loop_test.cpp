#include "host/loop/event_loop.h"

#include <gtest/gtest.h>

#include <csignal>
#include <memory>
#include <stdexcept>
#include <thread>

#include "support/run_loop.h"

namespace efm::host {
namespace {

using namespace std::chrono_literals;
using test::run_until;

// Gives whatever is due by now the chance to fire.
void let_due_timers_fire(EventLoop& loop) {
  bool fired = false;
  Timer later(loop, [&] { fired = true; });
  later.arm(now() + 20ms);
  ASSERT_TRUE(run_until(loop, [&] { return fired; }));
}

TEST(EventLoop, RunsWhatAnotherThreadPosts) {
  EventLoop loop;
  std::thread::id ran_on;
  const std::jthread poster([&] {
    loop.post([&] {
      ran_on = std::this_thread::get_id();
      loop.stop();
    });
  });
  loop.run();
  EXPECT_EQ(ran_on, std::this_thread::get_id());
}

TEST(EventLoop, HeedsAStopThatCameBeforeRun) {
  EventLoop loop;
  bool ran = false;
  loop.post([&] { ran = true; });
  loop.stop();
  loop.run();
  EXPECT_FALSE(ran);
}

TEST(EventLoop, LetsAnExceptionThrough) {
  EventLoop loop;
  loop.post([] { throw std::logic_error("bug"); });
  EXPECT_THROW(loop.run(), std::logic_error);
}

TEST(EventLoop, HandlesASignalEachTime) {
  EventLoop loop;
  int count = 0;
  loop.on_signal(SIGHUP, [&] { ++count; });
  for (int sent = 1; sent <= 2; ++sent) {
    ASSERT_EQ(std::raise(SIGHUP), 0);
    ASSERT_TRUE(run_until(loop, [&] { return count == sent; }));
  }
}

TEST(Timer, NeverFiresEarlyAndCanRearmItself) {
  EventLoop loop;
  int count = 0;
  Instant due = now() + 5ms;
  Timer timer(loop, [&] {
    EXPECT_GE(now(), due);
    if (++count < 3) {
      due = now() + 5ms;
      timer.arm(due);
    }
  });
  timer.arm(due);
  EXPECT_TRUE(run_until(loop, [&] { return count == 3; }));
}

TEST(Timer, FiresForTheEarliestInstantAndMayDestroyItself) {
  EventLoop loop;
  std::unique_ptr<Timer> timer;
  timer = std::make_unique<Timer>(loop, [&] { timer.reset(); });
  timer->arm(Instant{});
  EXPECT_TRUE(run_until(loop, [&] { return timer == nullptr; }));
}

TEST(Timer, ForgetsAnExpiryWhenCancelledRearmedOrDestroyed) {
  EventLoop loop;
  int count = 0;
  Timer cancelled(loop, [&] { ++count; });
  Timer postponed(loop, [&] { ++count; });
  auto destroyed = std::make_unique<Timer>(loop, [&] { ++count; });
  for (Timer* timer : {&cancelled, &postponed, destroyed.get()}) {
    timer->arm(now() - 1s);
  }
  cancelled.cancel();
  postponed.arm(Instant::max());
  destroyed.reset();
  let_due_timers_fire(loop);
  EXPECT_EQ(count, 0);
}

}  // namespace
}  // namespace efm::host
