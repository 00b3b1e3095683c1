#include "notify/notifier.h"

#include <algorithm>
#include <future>
#include <iterator>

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

std::vector<TestResult> try_channel(const Channel& channel, const Message& message, const std::stop_token& stop) {
  Delivery delivery{message};
  for (const Receiver& receiver : channel.receivers) {
    delivery.receivers.insert(receiver.key);
  }
  Failures failures = try_delivery(channel, delivery, stop);
  std::vector<TestResult> results;
  results.reserve(channel.receivers.size());
  for (const Receiver& receiver : channel.receivers) {
    results.push_back({receiver.name, host::one_line(failures[receiver.key].cause)});
  }
  return results;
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
  for (host::Worker& sender : senders_) {
    sender.cancel_all();
  }
}

void Notifier::announce(const core::Event& event) {
  outbox_->announce(event);
}

// A thread that is no longer needed stays, idle: ending it could block.
void Notifier::reconfigure(const config::Settings& settings) {
  const std::size_t needed = outbox_->configure(settings);
  while (senders_.size() < needed) {
    senders_.emplace_back("notify").submit(
        [outbox = outbox_](const std::stop_token& stop) { outbox->keep_delivering(stop); });
  }
}

std::vector<TestResult> Notifier::test(const std::stop_token& stop) const {
  const auto settings = outbox_->settings();
  const Message message = compose(test_event(), *settings);
  log_event(message.event);
  std::vector<std::future<std::vector<TestResult>>> attempts;
  for (const Channel& channel : channels_of(*settings)) {
    const host::BlockedSignals blocked;
    attempts.push_back(std::async(std::launch::async, try_channel, channel, message, stop));
  }
  std::vector<TestResult> results;
  for (auto& attempt : attempts) {
    std::ranges::copy(attempt.get(), std::back_inserter(results));
  }
  return results;
}

bool Notifier::flush(Duration limit) const {
  return host::wait_until(host::Deadline(limit), rest_check_period, [this] { return outbox_->is_at_rest(); });
}

}  // namespace efm::notify
