#pragma once

#include <optional>
#include <string>

#include "config/settings.h"
#include "host/loop/deadline.h"
#include "notify/message.h"

namespace efm::notify {

// Throws unless the server takes the mail for at least one recipient. A password is never sent without TLS.
void send_mail(const config::MailSettings& settings, const std::optional<std::string>& password, const Message& message,
               const host::Deadline& deadline);

}  // namespace efm::notify
