// Messages travel in fragments, so that a heartbeat can overtake a large record that is half sent.
#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <optional>
#include <string>

#include "mesh/wire.h"

namespace efm::mesh {

struct Message {
  Channel channel{};
  std::uint64_t sequence = 0;  // Rises with each message of a run.
  std::string payload;
};

class Outbox {
 public:
  // For each channel, besides the message that is under way.
  static constexpr std::size_t max_waiting_messages = 1024;
  static constexpr std::size_t max_waiting_bytes = max_message_size;

  // Drops the channel's oldest waiting messages to make room.
  void push(Message message);

  // From the lowest channel that has any.
  std::optional<std::string> next_frame();

 private:
  struct Queue {
    Message pop();

    std::deque<Message> waiting;
    std::size_t waiting_bytes = 0;
    std::optional<Message> under_way;
    std::size_t sent_bytes = 0;
  };

  std::map<Channel, Queue> queues_;
};

class Reassembler {
 public:
  // The message that `fragment` completes, if any. Ignores unknown channels. Throws ProtocolError.
  std::optional<Message> add(const Fragment& fragment);

 private:
  std::map<Channel, std::string> partial_;
};

}  // namespace efm::mesh
