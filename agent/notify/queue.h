// The notifications that some channel has yet to deliver, oldest first.
#pragma once

#include <deque>
#include <optional>
#include <set>
#include <string>
#include <string_view>

#include "notify/message.h"

namespace efm::notify {

using ChannelNames = std::set<std::string>;

class Queue {
 public:
  static constexpr std::size_t max_messages = 200;

  // If the queue is full, it gives up the least important message of its older half and returns that.
  std::optional<Message> add(Message message, ChannelNames channels);
  // Puts this queue's messages behind those of `older`. Returns how many had to be given up.
  std::size_t prepend(Queue older);

  std::optional<Message> next_for(const std::string& channel) const;
  bool has_any_for(const std::string& channel) const;
  void settle(const std::string& channel, const std::string& id);
  // Returns how many deliveries that cancels.
  std::size_t keep_only(const ChannelNames& channels);

  std::size_t size() const { return entries_.size(); }

  std::string encode() const;
  // Throws if the text is damaged or of another version.
  static Queue decode(std::string_view text);

 private:
  struct Entry {
    Message message;
    ChannelNames channels;
  };

  void drop_settled();

  std::deque<Entry> entries_;
};

}  // namespace efm::notify
