#include "mesh/wire.h"

#include <gtest/gtest.h>

#include <vector>

#include "mesh/fragments.h"
#include "mesh/refusal.h"
#include "mesh/refusal_limiter.h"

namespace efm::mesh {
namespace {

using namespace std::string_literals;

std::vector<Message> drain(Outbox& outbox, Reassembler& reassembler) {
  std::vector<Message> messages;
  while (const auto frame = outbox.next_frame()) {
    EXPECT_EQ(decode_frame_header(*frame).body_size + frame_header_size, frame->size());
    if (auto message = reassembler.add(decode_fragment(frame->substr(frame_header_size)))) {
      messages.push_back(std::move(*message));
    }
  }
  return messages;
}

TEST(Wire, FramesKeepTheirLayout) {
  EXPECT_EQ(encode_hello({{1, 2}, "c", {"n", NodeId{0x0102}, 7800}, 9}),
            "\1\0\0\0\x1c"
            "\0\1\0\2\0\1c\0\1n\0\0\0\0\0\0\1\2\x1e\x78\0\0\0\0\0\0\0\x09"s);
  EXPECT_EQ(encode_fragment({Channel::record, true, 3, "hi"}), "\4\0\0\0\x0c\2\1\0\0\0\0\0\0\0\3hi"s);
}

TEST(Wire, AHelloMayGrowButNotShrink) {
  const std::string body = encode_hello({.cluster = "orders", .node = {"db1"}}).substr(frame_header_size);
  EXPECT_EQ(decode_hello(body + "a later field").cluster, "orders");
  for (std::size_t size = 0; size < body.size(); ++size) {
    EXPECT_THROW(decode_hello(body.substr(0, size)), ProtocolError) << size;
  }
}

TEST(Wire, GossipOvertakesARecordThatIsHalfSent) {
  Outbox outbox;
  Reassembler reassembler;
  const std::string record(3 * max_fragment_size, 'r');
  outbox.push({Channel::record, 1, record});
  EXPECT_FALSE(reassembler.add(decode_fragment(outbox.next_frame().value_or("").substr(frame_header_size))));
  outbox.push({Channel::gossip, 2, ""});

  const auto messages = drain(outbox, reassembler);
  ASSERT_EQ(messages.size(), 2);
  EXPECT_EQ(messages[0].channel, Channel::gossip);
  EXPECT_EQ(messages[1].payload, record);
}

TEST(Wire, AFullQueueLosesItsOldestMessagesAndNoOtherChannels) {
  Outbox outbox;
  Reassembler reassembler;
  for (std::uint64_t sequence = 1; sequence <= Outbox::max_waiting_messages + 5; ++sequence) {
    outbox.push({Channel::gossip, sequence, "beat"});
  }
  outbox.push({Channel::record, 5000, "old"});
  outbox.push({Channel::record, 5001, std::string(max_message_size, 'r')});

  const auto messages = drain(outbox, reassembler);
  ASSERT_EQ(messages.size(), Outbox::max_waiting_messages + 1);
  EXPECT_EQ(messages.front().sequence, 6);
  EXPECT_EQ(messages.back().sequence, 5001);
}

TEST(Wire, AMessageCannotGrowPastTheLimit) {
  Reassembler reassembler;
  EXPECT_FALSE(reassembler.add({Channel::record, false, 1, std::string(max_message_size, 'r')}));
  EXPECT_THROW(reassembler.add({Channel::record, true, 1, "r"}), ProtocolError);
}

TEST(Refusals, APeersWordsStayOneBoundedLine) {
  const std::string line = describe({Refusal::By::peer, "one\ntwo" + std::string(10000, 'x')}, "db1");
  EXPECT_TRUE(line.starts_with("db1 refused this node: one\\ntwo"));
  EXPECT_LT(line.size(), 1100);
}

TEST(Refusals, AreReportedOncePerPeriodAndBoundedInNumber) {
  RefusalLimiter limiter;
  const Instant start{};
  std::size_t reported = 0;
  for (int i = 0; i < 1000; ++i) {
    reported += limiter.should_report(std::to_string(i / 2), start) ? 1 : 0;
  }
  EXPECT_EQ(reported, RefusalLimiter::max_reports_per_period);
  EXPECT_FALSE(limiter.should_report("0", start + RefusalLimiter::period / 2));
  EXPECT_TRUE(limiter.should_report("0", start + RefusalLimiter::period));
}

}  // namespace
}  // namespace efm::mesh
