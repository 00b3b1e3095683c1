#pragma once

#include <functional>
#include <map>
#include <stop_token>
#include <string>
#include <vector>

#include "config/settings.h"
#include "notify/failure.h"
#include "notify/message.h"
#include "notify/queue.h"

namespace efm::notify {

// For one attempt by mail or webhook. The script has script.timeout.
inline constexpr Duration max_delivery_time = std::chrono::seconds{20};

// One mail address, one URL, or the script. None of the three strings holds a secret.
struct Receiver {
  std::string key;         // Follows from the address alone, so that what waits for it goes nowhere else.
  std::string name;        // "mail to ADDRESS", "webhook 1" or "script".
  std::string former_key;  // What the queues of earlier releases call it.
};

// By the receivers' keys.
using Failures = std::map<std::string, Failure>;

// The receivers that one attempt can serve together. Only mail has several.
struct Channel {
  std::string key;
  std::vector<Receiver> receivers;
  std::function<Failures(const Delivery&, const std::stop_token&)> send;
  core::Level least_level = core::Level::info;
};

std::vector<Channel> channels_of(const config::Settings& settings);

// Makes one attempt. It never throws.
Failures try_delivery(const Channel& channel, const Delivery& delivery, const std::stop_token& stop);

}  // namespace efm::notify
