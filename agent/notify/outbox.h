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
  // However long a receiver asks to be left alone, an alarm must not wait for hours.
  static constexpr Duration max_asked_pause = std::chrono::minutes{10};
  // After this many rejections of one message, a receiver is sent the next.
  static constexpr int max_rejections = 3;

  // After so many failures in a row, at the last of which the receiver has `asked` for a pause.
  static Duration retry_pause(int failures, Duration asked);

  explicit Outbox(std::filesystem::path file) : file_(std::move(file)) {}

  // Also ends every pause. Returns how many threads must deliver, so that no channel waits for another.
  std::size_t configure(const config::Settings& settings);
  std::shared_ptr<const config::Settings> settings() const;
  void announce(const core::Event& event);

  // Each of these two runs until it is stopped, on a thread of its own.
  void keep_delivering(const std::stop_token& stop);
  void keep_stored(const std::stop_token& stop);

  // The file has been dealt with, and only receivers that are failing have anything left.
  bool is_at_rest() const;

 private:
  using Clock = std::chrono::steady_clock;
  using Lock = std::unique_lock<std::mutex>;

  // How things stand with one receiver.
  struct Route {
    std::string name;
    Clock::time_point next_attempt;
    int failures = 0;    // In a row.
    int rejections = 0;  // Of the message that is next.
  };
  struct Turn {
    Channel channel;
    Delivery delivery;
  };

  std::optional<Turn> next_turn(Clock::time_point now) const;
  void wait_for_change(Clock::time_point now, Lock& lock, const std::stop_token& stop);
  void attempt(const Turn& turn, Lock& lock, const std::stop_token& stop);
  void note_failure(const std::string& receiver, const Message& message, const Failure& failure);
  void settle(const std::string& receiver, const Message& message);

  void load();
  std::string store(const Queue& queue) const;

  // These need the lock.
  ReceiverKeys receivers_of(core::Level level) const;
  void enqueue(const core::Event& event);
  void note_overflow();
  void forget_removed_receivers();
  void note_change();
  void wake_threads();

  const std::filesystem::path file_;
  mutable std::mutex mutex_;
  std::condition_variable_any changed_;
  std::shared_ptr<const config::Settings> settings_;
  std::vector<Channel> channels_;
  std::map<std::string, Route> routes_;  // By the receivers' keys.
  std::set<std::string> busy_channels_;
  std::uint64_t wakings_ = 0;
  Queue queue_;
  bool has_reported_overflow_ = false;
  bool needs_storing_ = false;
  bool is_using_file_ = true;  // From the start, until the file is loaded.
};

}  // namespace efm::notify
