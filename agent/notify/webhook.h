#pragma once

#include <optional>
#include <string>

#include "config/settings.h"
#include "host/loop/deadline.h"
#include "notify/failure.h"
#include "notify/message.h"

namespace efm::notify {

struct Webhook {
  std::string url;
  config::WebhookFormat format{};
};

// Gives nothing if the receiver took the message. No failure shows more of the URL than its host and port.
std::optional<Failure> post_webhook(const config::WebhookSettings& settings, const Webhook& webhook,
                                    const std::optional<std::string>& secret, const Message& message,
                                    const host::Deadline& deadline);

}  // namespace efm::notify
