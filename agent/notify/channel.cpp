#include "notify/channel.h"

#include <fmt/core.h>

#include <memory>

#include "config/secrets/password.h"
#include "host/process/process.h"
#include "notify/mail.h"
#include "notify/webhook.h"

namespace efm::notify {
namespace {

void send_to_script(const config::Settings& settings, const Message& message, const std::stop_token& stop) {
  host::Command command{.arguments = settings.notification.script,
                        .environment = {{"EFM_EVENT_KIND", message.event.kind}}};
  command.arguments.push_back(subject_of(message));
  command.arguments.push_back(body_of(message));
  const host::ProcessResult result = host::run(command, host::Deadline(settings.scripts.timeout, stop));
  if (result.ending == host::Ending::not_started) {
    throw std::runtime_error(result.describe());
  }
  if (!result.succeeded()) {
    throw Rejected(result.describe());
  }
}

}  // namespace

// Secrets are read for each attempt, so that a file which is put right later takes effect.
std::vector<Channel> channels_of(const config::Settings& settings) {
  const auto kept = std::make_shared<const config::Settings>(settings);
  std::vector<Channel> channels;
  if (!settings.notification.mail.recipients.empty()) {
    channels.push_back({"mail", [kept](const Message& message, const std::stop_token& stop) {
                          send_mail(kept->notification.mail, config::smtp_password(*kept), message,
                                    host::Deadline(max_delivery_time, stop));
                        }});
  }
  int number = 0;
  for (const std::string& url : settings.notification.webhooks.urls) {
    channels.push_back(
        {fmt::format("webhook {}", ++number), [kept, url](const Message& message, const std::stop_token& stop) {
           post_webhook(kept->notification.webhooks, url, config::webhook_secret(*kept), message,
                        host::Deadline(max_delivery_time, stop));
         }});
  }
  if (!settings.notification.script.empty()) {
    channels.push_back({"script", [kept](const Message& message, const std::stop_token& stop) {
                          send_to_script(*kept, message, stop);
                        }});
  }
  return channels;
}

}  // namespace efm::notify
