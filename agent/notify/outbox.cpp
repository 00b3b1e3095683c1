#include "notify/outbox.h"

#include <algorithm>
#include <utility>

#include "host/files/files.h"
#include "host/log/log.h"

namespace efm::notify {
namespace {

// A full queue of the longest messages, with every byte escaped.
constexpr std::size_t max_queue_file_bytes = std::size_t{8} << 20;
constexpr Duration store_retry_pause = std::chrono::seconds{5};
// A receiver that stays down is mentioned in the log at its first failure, and then at every so many.
constexpr int failures_per_warning = 10;

core::Event queue_full() {
  return {.level = core::Level::warning,
          .kind = "notification_queue_full",
          .summary = "Notifications are being lost",
          .happened = fmt::format("More than {} notifications are waiting for a receiver.", Queue::max_messages),
          .done = "Old notifications are dropped, the least important first. The log has them all.",
          .advice = "Run efmctl test-notification to see which receiver fails."};
}

core::Event queue_damaged(const std::filesystem::path& file, std::string_view cause, const std::string& done) {
  return {.level = core::Level::warning,
          .kind = "notification_queue_damaged",
          .summary = "Undelivered notifications could not be read",
          .happened = fmt::format("The queue {} cannot be used: {}.", file.string(), cause),
          .done = done,
          .advice = "Look in the log for notifications from before the agent started."};
}

std::string set_aside(const std::filesystem::path& file) {
  const std::filesystem::path aside = file.string() + ".damaged";
  std::error_code failure;
  std::filesystem::rename(file, aside, failure);
  return failure ? "A new queue is begun." : fmt::format("It is kept as {}, and a new queue is begun.", aside.string());
}

}  // namespace

Duration Outbox::retry_pause(int failures, Duration asked) {
  Duration pause = first_retry_pause;
  while (--failures > 0 && pause < max_retry_pause) {
    pause *= 2;
  }
  return std::max(std::min(pause, max_retry_pause), std::min(asked, max_asked_pause));
}

std::size_t Outbox::configure(const config::Settings& settings) {
  const Lock lock(mutex_);
  settings_ = std::make_shared<const config::Settings>(settings);
  channels_ = channels_of(settings);
  routes_.clear();
  // One that was removed may still hold its thread.
  std::set<std::string> served = busy_channels_;
  for (const Channel& channel : channels_) {
    served.insert(channel.key);
    for (const Receiver& receiver : channel.receivers) {
      routes_.try_emplace(receiver.key, Route{receiver.name});
    }
  }
  forget_removed_receivers();
  wake_threads();
  return served.size();
}

std::shared_ptr<const config::Settings> Outbox::settings() const {
  const Lock lock(mutex_);
  return settings_;
}

void Outbox::announce(const core::Event& event) {
  const Lock lock(mutex_);
  enqueue(event);
}

bool Outbox::is_at_rest() const {
  const Lock lock(mutex_);
  return !needs_storing_ && !is_using_file_ && std::ranges::all_of(routes_, [this](const auto& named) {
    return named.second.failures > 0 || !queue_.has_any_for(named.first);
  });
}

void Outbox::keep_delivering(const std::stop_token& stop) {
  Lock lock(mutex_);
  while (!stop.stop_requested()) {
    const Clock::time_point now = Clock::now();
    if (const std::optional<Turn> turn = next_turn(now)) {
      attempt(*turn, lock, stop);
    } else {
      wait_for_change(now, lock, stop);
    }
  }
}

std::optional<Outbox::Turn> Outbox::next_turn(Clock::time_point now) const {
  for (const Channel& channel : channels_) {
    if (busy_channels_.contains(channel.key)) {
      continue;
    }
    ReceiverKeys due;
    for (const Receiver& receiver : channel.receivers) {
      if (routes_.at(receiver.key).next_attempt <= now) {
        due.insert(receiver.key);
      }
    }
    if (std::optional<Delivery> delivery = queue_.next_for(due)) {
      return Turn{channel, std::move(*delivery)};
    }
  }
  return std::nullopt;
}

void Outbox::wait_for_change(Clock::time_point now, Lock& lock, const std::stop_token& stop) {
  std::optional<Clock::time_point> end_of_pause;
  for (const auto& [key, route] : routes_) {
    if (route.next_attempt > now) {
      end_of_pause = std::min(end_of_pause.value_or(route.next_attempt), route.next_attempt);
    }
  }
  const auto is_woken = [this, seen = wakings_] { return wakings_ != seen; };
  if (end_of_pause) {
    changed_.wait_until(lock, stop, *end_of_pause, is_woken);
  } else {
    changed_.wait(lock, stop, is_woken);
  }
}

void Outbox::attempt(const Turn& turn, Lock& lock, const std::stop_token& stop) {
  busy_channels_.insert(turn.channel.key);
  lock.unlock();
  const Failures failures = try_delivery(turn.channel, turn.delivery, stop);
  lock.lock();
  busy_channels_.erase(turn.channel.key);

  for (const std::string& receiver : turn.delivery.receivers) {
    const auto route = routes_.find(receiver);
    if (route == routes_.end()) {
      continue;
    }
    if (const auto failure = failures.find(receiver); failure == failures.end()) {
      if (route->second.failures > 0) {
        log::info("Notification by {} works again.", route->second.name);
      }
      settle(receiver, turn.delivery.message);
    } else if (!stop.stop_requested()) {
      note_failure(receiver, turn.delivery.message, failure->second);
    }
  }
  wake_threads();
}

void Outbox::note_failure(const std::string& receiver, const Message& message, const Failure& failure) {
  Route& route = routes_.at(receiver);
  if (failure.kind == Failure::Kind::refused ||
      (failure.kind == Failure::Kind::rejected && ++route.rejections >= max_rejections)) {
    log::error("Gave up sending \"{}\" by {}: {}", message.event.summary, route.name, failure.cause);
    settle(receiver, message);
    return;
  }
  const Duration pause = retry_pause(route.failures + 1, failure.asked_pause);
  if (route.failures++ % failures_per_warning == 0) {
    log::warning("Notification by {} failed and will be tried again in {}: {}", route.name, to_string(pause),
                 failure.cause);
  }
  route.next_attempt = Clock::now() + pause;
}

void Outbox::settle(const std::string& receiver, const Message& message) {
  Route& route = routes_.at(receiver);
  route.failures = 0;
  route.rejections = 0;
  queue_.settle(receiver, message.id);
  if (queue_.size() < Queue::max_messages / 2) {
    has_reported_overflow_ = false;
  }
  note_change();
}

void Outbox::keep_stored(const std::stop_token& stop) {
  load();
  std::string failure;
  Lock lock(mutex_);
  while (true) {
    is_using_file_ = false;
    const auto has_work = [this] { return needs_storing_; };
    if (failure.empty()) {
      changed_.wait(lock, stop, has_work);
    } else {
      changed_.wait_for(lock, stop, store_retry_pause, has_work);
    }
    if (stop.stop_requested() && !needs_storing_) {
      return;
    }
    needs_storing_ = false;
    is_using_file_ = true;
    const Queue snapshot = queue_;
    lock.unlock();
    const std::string earlier_failure = std::exchange(failure, store(snapshot));
    if (!failure.empty() && failure != earlier_failure) {
      log::error("Notifications are still sent, but those that wait will not survive a restart: {}", failure);
    }
    lock.lock();
  }
}

void Outbox::load() {
  Queue stored;
  try {
    if (const auto text = host::read_file_if_exists(file_, max_queue_file_bytes)) {
      stored = Queue::decode(*text);
    }
  } catch (const std::exception& failure) {
    announce(queue_damaged(file_, failure.what(), set_aside(file_)));
  }
  if (stored.size() == 0) {
    return;
  }
  const Lock lock(mutex_);
  std::map<std::string, ReceiverKeys> successors;
  for (const Channel& channel : channels_) {
    for (const Receiver& receiver : channel.receivers) {
      successors[receiver.former_key].insert(receiver.key);
    }
  }
  stored.hand_on(successors);
  const std::size_t lost = queue_.prepend(std::move(stored));
  forget_removed_receivers();
  if (lost > 0) {
    note_overflow();
  }
  note_change();
}

// Returns why it failed, or nothing if it did not.
std::string Outbox::store(const Queue& queue) const {
  try {
    if (queue.size() == 0) {
      host::remove_durably(file_);
    } else {
      host::make_directories(file_.parent_path());
      host::write_file_durably(file_, queue.encode());
    }
    return {};
  } catch (const std::exception& failure) {
    return failure.what();
  }
}

ReceiverKeys Outbox::receivers_of(core::Level level) const {
  ReceiverKeys keys;
  for (const Channel& channel : channels_) {
    for (const Receiver& receiver : channel.receivers) {
      if (level >= channel.least_level) {
        keys.insert(receiver.key);
      }
    }
  }
  return keys;
}

void Outbox::enqueue(const core::Event& event) {
  log_event(event);
  if (event.level < settings_->notification.level || routes_.empty()) {
    return;
  }
  if (const std::optional<Message> lost = queue_.add(compose(event, *settings_), receivers_of(event.level))) {
    log::warning("The notification queue is full and has dropped \"{}\"", lost->event.summary);
    note_overflow();
  }
  note_change();
}

void Outbox::note_overflow() {
  if (!std::exchange(has_reported_overflow_, true)) {
    enqueue(queue_full());
  }
}

void Outbox::forget_removed_receivers() {
  if (const std::size_t cancelled = queue_.keep_only(receivers_of(core::Level::severe)); cancelled > 0) {
    log::warning("Dropped {} notifications for receivers that are no longer configured.", cancelled);
    note_change();
  }
}

void Outbox::note_change() {
  needs_storing_ = true;
  wake_threads();
}

void Outbox::wake_threads() {
  ++wakings_;
  changed_.notify_all();
}

}  // namespace efm::notify
