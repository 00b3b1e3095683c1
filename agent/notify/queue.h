// The notifications that some receiver has yet to get, oldest first.
#pragma once

#include <deque>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "notify/message.h"

namespace efm::notify {

using ReceiverKeys = std::set<std::string>;

struct Delivery {
  Message message;
  ReceiverKeys receivers;
};

class Queue {
 public:
  static constexpr std::size_t max_messages = 200;

  // If the queue is full, it gives up the least important message of its older half and returns that.
  std::optional<Message> add(Message message, ReceiverKeys receivers);
  // Puts this queue's messages behind those of `older`. Returns how many had to be given up.
  std::size_t prepend(Queue older);

  // The oldest message that any of `receivers` waits for, and those of them that do.
  std::optional<Delivery> next_for(const ReceiverKeys& receivers) const;
  bool has_any_for(const std::string& receiver) const;
  void settle(const std::string& receiver, const std::string& id);
  // Returns how many deliveries that cancels.
  std::size_t keep_only(const ReceiverKeys& receivers);
  // What waits for one of the map's keys then waits for its successors.
  void hand_on(const std::map<std::string, ReceiverKeys>& successors);

  std::size_t size() const { return entries_.size(); }

  std::string encode() const;
  // Throws if the text is damaged or of another version.
  static Queue decode(std::string_view text);

 private:
  void drop_settled();

  std::deque<Delivery> entries_;
};

}  // namespace efm::notify
