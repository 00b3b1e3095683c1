#include "notify/queue.h"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <stdexcept>
#include <utility>

#include "host/files/checksum.h"

namespace efm::notify {
namespace {

constexpr int queue_version = 1;
constexpr int max_queue_nesting = 8;

nlohmann::json parse_queue_text(std::string_view text) {
  return nlohmann::json::parse(text, [](int depth, nlohmann::json::parse_event_t, const nlohmann::json&) {
    if (depth > max_queue_nesting) {
      throw std::runtime_error("it is nested too deeply");
    }
    return true;
  });
}

}  // namespace

std::optional<Message> Queue::add(Message message, ReceiverKeys receivers) {
  if (receivers.empty()) {
    return std::nullopt;
  }
  entries_.push_back({std::move(message), std::move(receivers)});
  if (entries_.size() <= max_messages) {
    return std::nullopt;
  }
  // The newer half is spared, because receivers that work may not have had their turn at it.
  const auto victim = std::ranges::min_element(entries_.begin(), entries_.begin() + max_messages / 2, {},
                                               [](const Delivery& entry) { return entry.message.event.level; });
  Message lost = std::move(victim->message);
  entries_.erase(victim);
  return lost;
}

std::size_t Queue::prepend(Queue older) {
  std::size_t lost = 0;
  for (Delivery& entry : std::exchange(entries_, std::move(older.entries_))) {
    lost += add(std::move(entry.message), std::move(entry.receivers)) ? 1 : 0;
  }
  return lost;
}

std::optional<Delivery> Queue::next_for(const ReceiverKeys& receivers) const {
  for (const Delivery& entry : entries_) {
    ReceiverKeys waiting = entry.receivers;
    std::erase_if(waiting, [&](const std::string& key) { return !receivers.contains(key); });
    if (!waiting.empty()) {
      return Delivery{entry.message, std::move(waiting)};
    }
  }
  return std::nullopt;
}

bool Queue::has_any_for(const std::string& receiver) const {
  return std::ranges::any_of(entries_, [&](const Delivery& entry) { return entry.receivers.contains(receiver); });
}

void Queue::settle(const std::string& receiver, const std::string& id) {
  for (Delivery& entry : entries_) {
    if (entry.message.id == id) {
      entry.receivers.erase(receiver);
    }
  }
  drop_settled();
}

std::size_t Queue::keep_only(const ReceiverKeys& receivers) {
  std::size_t cancelled = 0;
  for (Delivery& entry : entries_) {
    cancelled += std::erase_if(entry.receivers, [&](const std::string& name) { return !receivers.contains(name); });
  }
  drop_settled();
  return cancelled;
}

void Queue::hand_on(const std::map<std::string, ReceiverKeys>& successors) {
  for (Delivery& entry : entries_) {
    for (const auto& [former, keys] : successors) {
      if (entry.receivers.erase(former) > 0) {
        entry.receivers.insert(keys.begin(), keys.end());
      }
    }
  }
}

void Queue::drop_settled() {
  std::erase_if(entries_, [](const Delivery& entry) { return entry.receivers.empty(); });
}

std::string Queue::encode() const {
  nlohmann::json messages = nlohmann::json::array();
  for (const Delivery& entry : entries_) {
    messages.emplace_back(to_stored(entry.message))["channels"] = entry.receivers;
  }
  const std::uint32_t checksum = host::checksum(messages.dump());
  return nlohmann::json{{"version", queue_version}, {"checksum", checksum}, {"messages", std::move(messages)}}.dump();
}

Queue Queue::decode(std::string_view text) {
  const nlohmann::json file = parse_queue_text(text);
  if (const nlohmann::json& version = file.at("version"); version != queue_version) {
    throw std::runtime_error(fmt::format("its version is {}, and this agent reads {}", version.dump(), queue_version));
  }
  const nlohmann::json& messages = file.at("messages");
  if (file.at("checksum") != host::checksum(messages.dump())) {
    throw std::runtime_error("its checksum is wrong");
  }
  Queue queue;
  for (const nlohmann::json& stored : messages) {
    queue.add(from_stored(stored), stored.at("channels").get<ReceiverKeys>());
  }
  return queue;
}

}  // namespace efm::notify
