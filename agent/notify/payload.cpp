#include "notify/payload.h"

#include <fmt/core.h>

#include <array>
#include <nlohmann/json.hpp>

#include "core/base/text.h"
#include "host/loop/clock.h"
#include "host/text.h"

namespace efm::notify {
namespace {

constexpr int payload_version = 1;
constexpr std::size_t max_pagerduty_summary_bytes = 1000;  // It takes 1,024 characters.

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

// A TextBlock would read the text as Markdown; a TextRun does not.
nlohmann::json card_paragraph(std::string_view text, const char* weight = "default", const char* color = "default") {
  const nlohmann::json run{{"type", "TextRun"}, {"text", text}, {"weight", weight}, {"color", color}};
  return {{"type", "RichTextBlock"}, {"inlines", nlohmann::json::array({run})}};
}

// A message with one Adaptive Card, which is what a workflow's webhook takes.
std::string teams_payload(const Message& message) {
  constexpr std::array colors{"default", "warning", "attention"};
  nlohmann::json body = nlohmann::json::array(
      {card_paragraph(subject_of(message), "bolder", colors.at(static_cast<std::size_t>(message.event.level)))});
  const std::string heading = heading_of(message);
  for (const std::string_view line : split_at('\n', host::trim(heading))) {
    body.emplace_back(card_paragraph(line))["spacing"] = "none";
  }
  for (const Paragraph& paragraph : paragraphs_of(message.event)) {
    body.push_back(card_paragraph(paragraph.title, "bolder"));
    body.emplace_back(card_paragraph(paragraph.text))["spacing"] = "none";
  }
  const nlohmann::json card{{"$schema", "http://adaptivecards.io/schemas/adaptive-card.json"},
                            {"type", "AdaptiveCard"},
                            {"version", "1.2"},
                            {"body", body}};
  const nlohmann::json attachment{
      {"contentType", "application/vnd.microsoft.card.adaptive"}, {"contentUrl", nullptr}, {"content", card}};
  return nlohmann::json{{"type", "message"}, {"attachments", nlohmann::json::array({attachment})}}.dump();
}

// An alert of the Events API v2. A key for each kind would hide a second failover behind an incident that somebody has
// acknowledged, so only the attempts at one message share theirs.
std::string pagerduty_payload(const Message& message, const std::string& routing_key) {
  constexpr std::array severities{"info", "warning", "critical"};
  const nlohmann::json alert{{"summary", host::shorten(subject_of(message), max_pagerduty_summary_bytes)},
                             {"source", message.node},
                             {"severity", severities.at(static_cast<std::size_t>(message.event.level))},
                             {"timestamp", host::to_iso8601(message.time)},
                             {"group", message.cluster},
                             {"class", message.event.kind},
                             {"custom_details", fields_of(message)}};
  return nlohmann::json{
      {"routing_key", routing_key}, {"event_action", "trigger"}, {"dedup_key", message.id}, {"payload", alert}}
      .dump();
}

}  // namespace

std::string payload_of(const Message& message, config::WebhookFormat format, const std::string& routing_key) {
  switch (format) {
    case config::WebhookFormat::slack:
      return slack_payload(message);
    case config::WebhookFormat::teams:
      return teams_payload(message);
    case config::WebhookFormat::pagerduty:
      return pagerduty_payload(message, routing_key);
    case config::WebhookFormat::json:
      break;
  }
  return json_payload(message);
}

}  // namespace efm::notify
