#include "notify/webhook.h"

#include <fmt/format.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>

#include <nlohmann/json.hpp>

#include "host/loop/clock.h"
#include "notify/channel.h"
#include "notify/transfer.h"

namespace efm::notify {
namespace {

constexpr int payload_version = 1;

std::string json_payload(const Message& message) {
  nlohmann::json payload = fields_of(message);
  payload["version"] = payload_version;
  payload["time"] = host::to_iso8601(message.time);
  payload["subject"] = subject_of(message);
  payload["body"] = body_of(message);
  return payload.dump();
}

// Slack reads what stands in angle brackets as a link or a mention.
std::string escape_for_slack(std::string_view text) {
  std::string escaped;
  for (const char byte : text) {
    switch (byte) {
      case '&':
        escaped += "&amp;";
        break;
      case '<':
        escaped += "&lt;";
        break;
      case '>':
        escaped += "&gt;";
        break;
      default:
        escaped += byte;
    }
  }
  return escaped;
}

std::string slack_payload(const Message& message) {
  const std::string text = fmt::format("{}\n{}", subject_of(message), body_of(message));
  return nlohmann::json{{"text", escape_for_slack(text)}, {"mrkdwn", false}}.dump();
}

std::string signature_header(const std::string& secret, const std::string& payload) {
  std::array<unsigned char, SHA256_DIGEST_LENGTH> digest{};
  if (::HMAC(::EVP_sha256(), secret.data(), static_cast<int>(secret.size()),
             reinterpret_cast<const unsigned char*>(payload.data()), payload.size(), digest.data(),
             nullptr) == nullptr) {
    throw std::runtime_error("cannot sign the request: OpenSSL has no HMAC-SHA256");
  }
  return fmt::format("X-EFM-Signature: sha256={:02x}", fmt::join(digest, ""));
}

// Bad Request, Content Too Large and Unprocessable Content. Any other status would meet the next message too.
bool blames_the_payload(long status) {
  return status == 400 || status == 413 || status == 422;
}

}  // namespace

void post_webhook(const config::WebhookSettings& settings, const std::string& url,
                  const std::optional<std::string>& secret, const Message& message, const host::Deadline& deadline) {
  const std::string payload =
      settings.format == config::WebhookFormat::slack ? slack_payload(message) : json_payload(message);
  std::vector<std::string> headers{"Content-Type: application/json", "User-Agent: efm-agent",
                                   "X-EFM-Delivery: " + message.id};
  if (secret) {
    headers.push_back(signature_header(*secret, payload));
  }

  Transfer transfer(url, "http,https", settings.ca_file);
  transfer.set_list(CURLOPT_HTTPHEADER, headers);
  transfer.set(CURLOPT_POSTFIELDS, payload.c_str());
  if (const std::string failure = transfer.perform(deadline); !failure.empty()) {
    throw std::runtime_error(failure);
  }
  const long status = transfer.status();
  if (status / 100 == 2) {
    return;
  }
  const std::string failure =
      fmt::format("the receiver answered with HTTP status {}{}", status,
                  status / 100 == 3 ? "; redirects are not followed, so set the final URL" : "");
  if (blames_the_payload(status)) {
    throw Rejected(failure);
  }
  throw std::runtime_error(failure);
}

}  // namespace efm::notify
