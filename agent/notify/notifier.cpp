#include "notify/notifier.h"

#include <future>

#include "host/loop/blocked_signals.h"
#include "host/text.h"
#include "notify/outbox.h"

namespace efm::notify {
namespace {

constexpr Duration rest_check_period{10};

core::Event test_event() {
  return {.level = core::Level::info,
          .kind = "test",
          .summary = "Test notification",
          .happened = "Someone ran efmctl test-notification.",
          .done = "This message was sent to every receiver.",
          .advice = "Nothing. Notifications from this node reach you."};
}

TestResult try_channel(const Channel& channel, const Message& message, const std::stop_token& stop) {
  try {
    channel.send(message, stop);
    return {channel.name};
  } catch (const std::exception& failure) {
    return {channel.name, host::one_line(failure.what())};
  }
}

}  // namespace

Notifier::Notifier(const config::Settings& settings)
    : outbox_(std::make_shared<Outbox>(settings.directories.state / "notifications.json")), storer_("notify-store") {
  reconfigure(settings);
  storer_.submit([outbox = outbox_](const std::stop_token& stop) { outbox->keep_stored(stop); });
}

Notifier::~Notifier() {
  flush();
  // All at once, or the waits for them would add up.
  for (auto& [channel, sender] : senders_) {
    sender.cancel_all();
  }
}

void Notifier::announce(const core::Event& event) {
  outbox_->announce(event);
}

// The thread of a channel that was removed stays, idle: ending it could block.
void Notifier::reconfigure(const config::Settings& settings) {
  for (const std::string& channel : outbox_->configure(settings)) {
    if (const auto [sender, is_new] = senders_.try_emplace(channel, channel); is_new) {
      sender->second.submit(
          [outbox = outbox_, channel](const std::stop_token& stop) { outbox->keep_delivering(channel, stop); });
    }
  }
}

std::vector<TestResult> Notifier::test(const std::stop_token& stop) const {
  const auto settings = outbox_->settings();
  const Message message = compose(test_event(), *settings);
  log_event(message.event);
  std::vector<std::future<TestResult>> attempts;
  for (const Channel& channel : channels_of(*settings)) {
    const host::BlockedSignals blocked;
    attempts.push_back(std::async(std::launch::async, try_channel, channel, message, stop));
  }
  std::vector<TestResult> results;
  results.reserve(attempts.size());
  for (std::future<TestResult>& attempt : attempts) {
    results.push_back(attempt.get());
  }
  return results;
}

bool Notifier::flush(Duration limit) const {
  return host::wait_until(host::Deadline(limit), rest_check_period, [this] { return outbox_->is_at_rest(); });
}

}  // namespace efm::notify
