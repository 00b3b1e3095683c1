#pragma once

#include <functional>
#include <stdexcept>
#include <stop_token>
#include <string>
#include <vector>

#include "config/settings.h"
#include "notify/message.h"

namespace efm::notify {

// For one attempt by mail or webhook. The script has script.timeout.
inline constexpr Duration max_delivery_time = std::chrono::seconds{20};

// The receiver works and would not take this message, so it may still take the next.
struct Rejected : std::runtime_error {
  using std::runtime_error::runtime_error;
};

// One receiver of notifications.
struct Channel {
  std::string name;  // "mail", "script", "webhook 1" and so on. It holds no secret.
  // Makes one attempt, and throws if it fails.
  std::function<void(const Message&, const std::stop_token&)> send;
};

std::vector<Channel> channels_of(const config::Settings& settings);

}  // namespace efm::notify
