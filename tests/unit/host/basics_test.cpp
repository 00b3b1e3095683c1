#include <future>

#include "host/files/checksum.h"
#include "host/loop/clock.h"
#include "host/loop/worker.h"
#include "host/net/resolver.h"
#include "support/sandbox.h"

namespace efm::host {
namespace {

using namespace sandbox;
using testing::ElementsAre;

TEST(Text, OneLineEscapesWhatCouldForgeALineOrSteerATerminal) {
  EXPECT_EQ(one_line("a\r\nb\tc\x1b[2J\x7f"), "a\\r\\nb\\tc\\x1b[2J\\x7f");
  EXPECT_EQ(one_line(std::string("a\0b", 3)), "a\\x00b");
  EXPECT_EQ(one_line("\u0085\u2028"), "\\xc2\\x85\\xe2\\x80\\xa8");
  EXPECT_EQ(printable("a\r\n\tb"), "a\\r\n\tb");
}

TEST(Text, KeepsValidUtf8AndEscapesTheRest) {
  EXPECT_EQ(one_line("Grüße 東京 🐘"), "Grüße 東京 🐘");
  EXPECT_EQ(one_line("caf\xe9"), "caf\\xe9");
  EXPECT_EQ(one_line("\xc0\xaf"), "\\xc0\\xaf") << "overlong";
  EXPECT_EQ(one_line("\xed\xa0\x80"), "\\xed\\xa0\\x80") << "surrogate";
  EXPECT_EQ(one_line("\xf4\x90\x80\x80"), "\\xf4\\x90\\x80\\x80") << "beyond Unicode";
}

TEST(Text, ShortensBetweenCharacters) {
  EXPECT_EQ(shorten("abcdef", 6), "abcdef");
  EXPECT_EQ(shorten("東京東京", 8), "東...");
  EXPECT_EQ(shorten("abcdef", 2), "..");
}

TEST(Text, TrimsAndSplits) {
  EXPECT_EQ(trim(" \ta b\r\n"), "a b");
  EXPECT_THAT(split_words("  one\t'two  three'\n"), ElementsAre("one", "'two", "three'"));
  EXPECT_THAT(split_words(" "), ElementsAre());
}

TEST(Checksum, IsCrc32AndCanBeContinued) {
  EXPECT_EQ(checksum("123456789"), 0xCBF43926U);
  EXPECT_EQ(checksum({}, checksum("6789", checksum("12345"))), 0xCBF43926U);
}

TEST(Clock, WritesUtc) {
  EXPECT_EQ(to_iso8601(WallTime{1772442847012ms}), "2026-03-02T09:14:07.012Z");
}

TEST(Resolver, KnowsNumbersAndNames) {
  const Network network;
  EXPECT_EQ(resolve("2001:DB8:0::1").front().to_string(), "2001:db8::1");
  EXPECT_THAT(resolve("localhost", patience()), testing::Contains(IpAddress::parse("127.0.0.1")));
  EXPECT_FALSE(IpAddress::parse("10.1"));
  EXPECT_THAT(failure_of([] { resolve("", patience()); }), testing::HasSubstr("cannot resolve"));
}

TEST(Deadline, WithinTakesTheEarlierEnd) {
  const Deadline hour(1h);
  EXPECT_EQ(hour.within(2h).end(), hour.end());
  EXPECT_LT(hour.within(1min).end(), hour.end());
  EXPECT_FALSE(Deadline(Duration::max()).expired());
  EXPECT_TRUE(Deadline(-1s).expired());
}

TEST(Deadline, SleepEndsWithThePauseOrTheDeadline) {
  const Instant start = now();
  EXPECT_TRUE(Deadline(1h).sleep(20ms));
  EXPECT_GE(now() - start, 20ms);
  EXPECT_FALSE(Deadline(10ms).sleep(1h));
}

TEST(Deadline, AStopEndsEveryWait) {
  const std::stop_source stop;
  const Deadline deadline(1h, stop.get_token());
  const Wakeup never;
  auto slept = std::async(std::launch::async, [&] { return deadline.sleep(30min); });
  auto polled = std::async(std::launch::async, [&] { return deadline.within(1h).wait_readable(never.fd()); });
  stop.request_stop();
  EXPECT_FALSE(slept.get());
  EXPECT_FALSE(polled.get());
  EXPECT_TRUE(deadline.expired());
}

TEST(Deadline, LooksOnceEvenWhenExpired) {
  const Wakeup wakeup;
  wakeup.notify();
  EXPECT_TRUE(Deadline(0ms).wait_readable(wakeup.fd()));
  wakeup.clear();
  EXPECT_FALSE(Deadline(0ms).wait_readable(wakeup.fd()));
  EXPECT_TRUE(wait_until(Deadline(0ms), 1s, [] { return true; }));
  EXPECT_FALSE(wait_until(Deadline(5ms), 1ms, [] { return false; }));
}

TEST(Worker, RunsJobsInOrderAndOutlivesAnException) {
  Inbox<int> ran;
  Worker worker("test");
  worker.submit([&](const std::stop_token&) { ran.add(1); });
  worker.submit([](const std::stop_token&) { throw std::runtime_error("on purpose"); });
  worker.submit([&](const std::stop_token&) { ran.add(2); });
  ASSERT_TRUE(worker.wait_until_idle(patience()));
  EXPECT_THAT(ran.all(), ElementsAre(1, 2));
}

TEST(Worker, RefusesJobsBeyondItsLimitAndCancelsOnlyTheRunningOne) {
  Inbox<std::string> seen;
  Worker worker("test", 1);
  worker.submit([&](const std::stop_token& stop) {
    seen.add("started");
    Deadline(1h, stop).sleep(1h);
  });
  seen.take();
  EXPECT_TRUE(worker.submit([&](const std::stop_token& stop) { seen.add(stop.stop_requested() ? "stopped" : "ran"); }));
  EXPECT_FALSE(worker.submit([](const std::stop_token&) {}));
  worker.cancel();
  EXPECT_EQ(seen.take(), "ran");
}

TEST(Worker, LeavesAStuckJobBehind) {
  const auto seen = std::make_shared<Inbox<std::string>>();
  std::promise<void> release;
  {
    Worker worker("test");
    worker.submit([seen, released = release.get_future().share()](const std::stop_token&) {
      seen->add("started");
      released.wait();
      seen->add("finished");
    });
    seen->take();
  }
  release.set_value();
  EXPECT_EQ(seen->take(), "finished");
}

}  // namespace
}  // namespace efm::host
