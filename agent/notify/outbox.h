// The queue, shared by the threads that fill it, deliver from it and store it.
#pragma once

#include <condition_variable>
#include <filesystem>
#include <map>
#include <memory>
#include <mutex>
#include <stop_token>

#include "config/settings.h"
#include "notify/channel.h"
#include "notify/queue.h"

namespace efm::notify {

// Delivery works from memory and the file follows behind, so a full or hung disk silences nothing.
// The lock is never held while a disk or a receiver is waited for.
class Outbox {
 public:
  static constexpr Duration first_retry_pause = std::chrono::seconds{1};
  static constexpr Duration max_retry_pause = std::chrono::seconds{60};
  // After this many rejections of one message, a channel goes on to the next.
  static constexpr int max_rejections = 3;

  explicit Outbox(std::filesystem::path file) : file_(std::move(file)) {}

  // Also ends every pause. Returns the channels that there are now.
  ChannelNames configure(const config::Settings& settings);
  std::shared_ptr<const config::Settings> settings() const;
  void announce(const core::Event& event);

  // Each of these two runs until it is stopped, on a thread of its own.
  void keep_delivering(const std::string& channel, const std::stop_token& stop);
  void keep_stored(const std::stop_token& stop);

  // The file has been dealt with, and only channels that are failing have anything left.
  bool is_at_rest() const;

 private:
  struct Route {
    Channel channel;
    std::chrono::steady_clock::time_point next_attempt;
    int failures = 0;    // In a row.
    int rejections = 0;  // Of the message that is next.
  };
  using Lock = std::unique_lock<std::mutex>;

  bool wait_for_turn(const std::string& channel, Lock& lock, const std::stop_token& stop);
  void attempt(const std::string& channel, Lock& lock, const std::stop_token& stop);
  void note_failure(Route& route, const Message& message, const std::string& cause, bool was_rejected);
  void settle(Route& route, const Message& message);

  void load();
  std::string store(const Queue& queue) const;

  // These need the lock.
  ChannelNames channel_names() const;
  void enqueue(const core::Event& event);
  void note_overflow();
  void forget_removed_channels();
  void note_change();

  const std::filesystem::path file_;
  mutable std::mutex mutex_;
  std::condition_variable_any changed_;
  std::shared_ptr<const config::Settings> settings_;
  std::map<std::string, Route> routes_;
  Queue queue_;
  bool has_reported_overflow_ = false;
  bool needs_storing_ = false;
  bool is_using_file_ = true;  // From the start, until the file is loaded.
};

}  // namespace efm::notify
