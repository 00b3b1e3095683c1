#pragma once

#include <optional>
#include <string>

#include "config/settings.h"
#include "host/loop/deadline.h"
#include "notify/message.h"

namespace efm::notify {

// Throws unless the answer is 2xx. No error shows more of the URL than its host and port.
void post_webhook(const config::WebhookSettings& settings, const std::string& url,
                  const std::optional<std::string>& secret, const Message& message, const host::Deadline& deadline);

}  // namespace efm::notify
