#include "notify/channel.h"

#include <fmt/format.h>
#include <openssl/sha.h>

#include <array>
#include <memory>
#include <optional>

#include "config/secrets/password.h"
#include "host/process/process.h"
#include "notify/mail.h"
#include "notify/webhook.h"

namespace efm::notify {
namespace {

using SharedSettings = std::shared_ptr<const config::Settings>;

Failures failures_of(const Delivery& delivery, const std::optional<Failure>& failure) {
  Failures failures;
  if (failure) {
    for (const std::string& key : delivery.receivers) {
      failures[key] = *failure;
    }
  }
  return failures;
}

std::string mail_key(const std::string& address) {
  return "mail to " + address;
}

// A URL may hold a token, which must not get into the queue's file.
std::string webhook_key(const std::string& url) {
  std::array<unsigned char, SHA256_DIGEST_LENGTH> digest{};
  ::SHA256(reinterpret_cast<const unsigned char*>(url.data()), url.size(), digest.data());
  return fmt::format("webhook at {:02x}", fmt::join(digest, ""));
}

Channel mail_channel(const SharedSettings& settings) {
  Channel channel{.key = "mail"};
  for (const std::string& address : settings->notification.mail.recipients) {
    channel.receivers.push_back({mail_key(address), mail_key(address), "mail"});
  }
  channel.send = [settings](const Delivery& delivery, const std::stop_token& stop) {
    const config::MailSettings& mail = settings->notification.mail;
    ReceiverKeys wanted = delivery.receivers;
    std::vector<std::string> recipients;
    for (const std::string& address : mail.recipients) {
      if (wanted.erase(mail_key(address)) > 0) {
        recipients.push_back(address);
      }
    }
    Failures failures;
    for (const auto& [address, failure] : send_mail(mail, config::smtp_password(*settings), recipients,
                                                    delivery.message, host::Deadline(max_delivery_time, stop))) {
      failures[mail_key(address)] = failure;
    }
    return failures;
  };
  return channel;
}

Channel webhook_channel(const SharedSettings& settings, std::size_t index) {
  const config::WebhookSettings& webhooks = settings->notification.webhooks;
  const Webhook webhook{webhooks.urls[index], webhooks.formats.at(webhooks.formats.size() == 1 ? 0 : index)};
  const std::string key = webhook_key(webhook.url);
  const std::string name = fmt::format("webhook {}", index + 1);
  const auto send = [settings, webhook](const Delivery& delivery, const std::stop_token& stop) {
    return failures_of(delivery,
                       post_webhook(settings->notification.webhooks, webhook, config::webhook_secret(*settings),
                                    delivery.message, host::Deadline(max_delivery_time, stop)));
  };
  // PagerDuty opens an incident for whatever it is sent.
  const bool wakes_people = webhook.format == config::WebhookFormat::pagerduty;
  return {key, {{key, name, name}}, send, wakes_people ? core::Level::warning : core::Level::info};
}

std::optional<Failure> send_to_script(const config::Settings& settings, const Message& message,
                                      const std::stop_token& stop) {
  host::Command command{.arguments = settings.notification.script,
                        .environment = {{"EFM_EVENT_KIND", message.event.kind}}};
  command.arguments.push_back(subject_of(message));
  command.arguments.push_back(body_of(message));
  const host::ProcessResult result = host::run(command, host::Deadline(settings.scripts.timeout, stop));
  if (result.succeeded()) {
    return std::nullopt;
  }
  const bool has_run = result.ending != host::Ending::not_started;
  return Failure{has_run ? Failure::Kind::rejected : Failure::Kind::unavailable, result.describe()};
}

Channel script_channel(const SharedSettings& settings) {
  const auto send = [settings](const Delivery& delivery, const std::stop_token& stop) {
    return failures_of(delivery, send_to_script(*settings, delivery.message, stop));
  };
  return {"script", {{"script", "script", "script"}}, send};
}

}  // namespace

// Secrets are read for each attempt, so that a file which is put right later takes effect.
std::vector<Channel> channels_of(const config::Settings& settings) {
  const auto kept = std::make_shared<const config::Settings>(settings);
  std::vector<Channel> channels;
  if (!settings.notification.mail.recipients.empty()) {
    channels.push_back(mail_channel(kept));
  }
  for (std::size_t index = 0; index < settings.notification.webhooks.urls.size(); ++index) {
    channels.push_back(webhook_channel(kept, index));
  }
  if (!settings.notification.script.empty()) {
    channels.push_back(script_channel(kept));
  }
  return channels;
}

Failures try_delivery(const Channel& channel, const Delivery& delivery, const std::stop_token& stop) {
  try {
    return channel.send(delivery, stop);
  } catch (const std::exception& error) {
    return failures_of(delivery, Failure{.cause = error.what()});
  }
}

}  // namespace efm::notify
