#include "mesh/fragments.h"

#include <fmt/core.h>

#include <utility>

namespace efm::mesh {

Message Outbox::Queue::pop() {
  Message oldest = std::move(waiting.front());
  waiting.pop_front();
  waiting_bytes -= oldest.payload.size();
  return oldest;
}

void Outbox::push(Message message) {
  Queue& queue = queues_[message.channel];
  queue.waiting_bytes += message.payload.size();
  queue.waiting.push_back(std::move(message));
  while (queue.waiting.size() > max_waiting_messages || queue.waiting_bytes > max_waiting_bytes) {
    queue.pop();
  }
}

std::optional<std::string> Outbox::next_frame() {
  for (auto& [channel, queue] : queues_) {
    if (!queue.under_way) {
      if (queue.waiting.empty()) {
        continue;
      }
      queue.under_way = queue.pop();
      queue.sent_bytes = 0;
    }
    const std::string_view payload = queue.under_way->payload;
    const std::string_view bytes = payload.substr(queue.sent_bytes, max_fragment_size);
    queue.sent_bytes += bytes.size();
    const bool is_last = queue.sent_bytes == payload.size();
    std::string frame = encode_fragment({channel, is_last, queue.under_way->sequence, bytes});
    if (is_last) {
      queue.under_way.reset();
    }
    return frame;
  }
  return std::nullopt;
}

std::optional<Message> Reassembler::add(const Fragment& fragment) {
  if (fragment.channel < Channel::gossip || fragment.channel > Channel::clients) {
    return std::nullopt;
  }
  std::string& payload = partial_[fragment.channel];
  if (payload.size() + fragment.bytes.size() > max_message_size) {
    throw ProtocolError(fmt::format("a message exceeds the limit of {} bytes", max_message_size));
  }
  payload += fragment.bytes;
  if (!fragment.is_last) {
    return std::nullopt;
  }
  return Message{fragment.channel, fragment.sequence, std::exchange(payload, {})};
}

}  // namespace efm::mesh
