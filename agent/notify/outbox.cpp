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
// A channel that stays down is mentioned in the log at its first failure, and then at every so many.
constexpr int failures_per_warning = 10;

Duration retry_pause_after(int failures) {
  Duration pause = Outbox::first_retry_pause;
  while (--failures > 0 && pause < Outbox::max_retry_pause) {
    pause *= 2;
  }
  return std::min(pause, Outbox::max_retry_pause);
}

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

ChannelNames Outbox::configure(const config::Settings& settings) {
  const Lock lock(mutex_);
  settings_ = std::make_shared<const config::Settings>(settings);
  routes_.clear();
  for (const Channel& channel : channels_of(settings)) {
    routes_[channel.name].channel = channel;
  }
  forget_removed_channels();
  changed_.notify_all();
  return channel_names();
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

void Outbox::keep_delivering(const std::string& channel, const std::stop_token& stop) {
  Lock lock(mutex_);
  while (wait_for_turn(channel, lock, stop)) {
    attempt(channel, lock, stop);
  }
}

bool Outbox::wait_for_turn(const std::string& channel, Lock& lock, const std::stop_token& stop) {
  // The queue holds nothing for a channel that has no route.
  while (changed_.wait(lock, stop, [&] { return queue_.has_any_for(channel); }) && !stop.stop_requested()) {
    const auto due = routes_.at(channel).next_attempt;
    if (due <= std::chrono::steady_clock::now()) {
      return true;
    }
    const auto settings = settings_;
    changed_.wait_until(lock, stop, due, [&] { return settings_ != settings; });
  }
  return false;
}

void Outbox::attempt(const std::string& channel, Lock& lock, const std::stop_token& stop) {
  const std::optional<Message> message = queue_.next_for(channel);
  if (!message) {
    return;
  }
  const auto send = routes_.at(channel).channel.send;
  std::optional<std::string> failure;
  bool was_rejected = false;
  lock.unlock();
  try {
    send(*message, stop);
  } catch (const std::exception& error) {
    failure = error.what();
    was_rejected = dynamic_cast<const Rejected*>(&error) != nullptr;
  }
  lock.lock();

  const auto found = routes_.find(channel);
  if (found == routes_.end() || (failure && stop.stop_requested())) {
    return;
  }
  Route& route = found->second;
  if (failure) {
    note_failure(route, *message, *failure, was_rejected);
    return;
  }
  if (route.failures > 0) {
    log::info("notification by {} works again", channel);
  }
  settle(route, *message);
}

void Outbox::note_failure(Route& route, const Message& message, const std::string& cause, bool was_rejected) {
  if (was_rejected && ++route.rejections >= max_rejections) {
    log::error("gave up sending \"{}\" by {}: {}", message.event.summary, route.channel.name, cause);
    settle(route, message);
    return;
  }
  if (route.failures % failures_per_warning == 0) {
    log::warning("notification by {} failed and will be tried again: {}", route.channel.name, cause);
  }
  route.next_attempt = std::chrono::steady_clock::now() + retry_pause_after(++route.failures);
}

void Outbox::settle(Route& route, const Message& message) {
  route.failures = 0;
  route.rejections = 0;
  queue_.settle(route.channel.name, message.id);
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
      log::error("notifications are still sent, but those that wait will not survive a restart: {}", failure);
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
  const std::size_t lost = queue_.prepend(std::move(stored));
  forget_removed_channels();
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

ChannelNames Outbox::channel_names() const {
  ChannelNames names;
  for (const auto& [name, route] : routes_) {
    names.insert(name);
  }
  return names;
}

void Outbox::enqueue(const core::Event& event) {
  log_event(event);
  if (event.level < settings_->notification.level || routes_.empty()) {
    return;
  }
  if (const std::optional<Message> lost = queue_.add(compose(event, *settings_), channel_names())) {
    log::warning("the notification queue is full and has dropped \"{}\"", lost->event.summary);
    note_overflow();
  }
  note_change();
}

void Outbox::note_overflow() {
  if (!std::exchange(has_reported_overflow_, true)) {
    enqueue(queue_full());
  }
}

void Outbox::forget_removed_channels() {
  if (const std::size_t cancelled = queue_.keep_only(channel_names()); cancelled > 0) {
    log::warning("dropped {} notifications for receivers that are no longer configured", cancelled);
    note_change();
  }
}

void Outbox::note_change() {
  needs_storing_ = true;
  changed_.notify_all();
}

}  // namespace efm::notify
