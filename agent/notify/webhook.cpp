#include "notify/webhook.h"

#include <fmt/format.h>
#include <openssl/hmac.h>
#include <openssl/sha.h>

#include <array>
#include <stdexcept>

#include "core/base/text.h"
#include "notify/payload.h"
#include "notify/transfer.h"

namespace efm::notify {
namespace {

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

std::optional<Failure> post_webhook(const config::WebhookSettings& settings, const Webhook& webhook,
                                    const std::optional<std::string>& secret, const Message& message,
                                    const host::Deadline& deadline) {
  const std::string payload = payload_of(message, webhook.format, settings.routing_key);
  std::vector<std::string> headers{"Content-Type: application/json", "User-Agent: efm-agent",
                                   "X-EFM-Delivery: " + message.id};
  if (secret) {
    headers.push_back(signature_header(*secret, payload));
  }

  Transfer transfer(webhook.url, "http,https", settings.ca_file);
  transfer.set_list(CURLOPT_HTTPHEADER, headers);
  transfer.set(CURLOPT_POSTFIELDS, payload.c_str());
  if (std::string cause = transfer.perform(deadline); !cause.empty()) {
    return Failure{.cause = std::move(cause)};
  }
  // Teams' older connectors answer 200 when they throttle, and tell the truth in the body.
  const bool is_throttled =
      webhook.format == config::WebhookFormat::teams && contains(transfer.reply(), "returned HTTP error 429");
  const long status = is_throttled ? 429 : transfer.status();
  if (status / 100 == 2) {
    return std::nullopt;
  }
  return Failure{blames_the_payload(status) ? Failure::Kind::rejected : Failure::Kind::unavailable,
                 fmt::format("the receiver answered with HTTP status {}{}", status,
                             status / 100 == 3 ? "; redirects are not followed, so set the final URL" : ""),
                 transfer.retry_after()};
}

}  // namespace efm::notify
