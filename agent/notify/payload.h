// The bodies of a webhook's requests.
#pragma once

#include <string>

#include "config/settings.h"
#include "notify/message.h"

namespace efm::notify {

std::string payload_of(const Message& message, config::WebhookFormat format, const std::string& routing_key);

}  // namespace efm::notify
