#pragma once

#include <map>
#include <optional>
#include <string>
#include <vector>

#include "config/settings.h"
#include "host/loop/deadline.h"
#include "notify/failure.h"
#include "notify/message.h"

namespace efm::notify {

// Sends one mail to some of the settings' recipients, and gives the failures by address. A password is never sent
// without TLS. It throws if an address is unfit.
std::map<std::string, Failure> send_mail(const config::MailSettings& settings,
                                         const std::optional<std::string>& password,
                                         const std::vector<std::string>& recipients, const Message& message,
                                         const host::Deadline& deadline);

// What to say in EHLO, where RFC 5321 wants a full domain name, or else an address in brackets.
std::string greeting_name(const std::string& host_name, const std::string& node, const host::Deadline& deadline);

}  // namespace efm::notify
