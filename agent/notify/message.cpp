#include "notify/message.h"

#include <fmt/core.h>

#include <array>
#include <nlohmann/json.hpp>
#include <stdexcept>

#include "host/log/log.h"
#include "host/loop/clock.h"
#include "host/random.h"
#include "host/text.h"

namespace efm::notify {
namespace {

Message made_harmless(Message message) {
  core::Event& event = message.event;
  for (std::string* line : {&message.id, &event.kind, &event.summary, &message.prefix, &message.node, &message.cluster,
                            &message.database, &message.virtual_ip}) {
    *line = host::shorten(host::one_line(*line), max_summary_bytes);
  }
  for (std::string* paragraph : {&event.happened, &event.done, &event.advice}) {
    *paragraph = host::shorten(host::printable(host::trim(*paragraph)), max_paragraph_bytes);
  }
  return message;
}

std::string_view level_name(core::Level level) {
  switch (level) {
    case core::Level::info:
      return "INFO";
    case core::Level::warning:
      return "WARNING";
    case core::Level::severe:
      break;
  }
  return "SEVERE";
}

core::Level level_named(const std::string& name) {
  for (const core::Level level : {core::Level::info, core::Level::warning, core::Level::severe}) {
    if (name == level_name(level)) {
      return level;
    }
  }
  throw std::runtime_error(fmt::format("\"{}\" is not a level", name));
}

}  // namespace

Message compose(const core::Event& event, const config::Settings& settings) {
  return made_harmless({.id = fmt::format("{:016x}", host::random_u64()),
                        .time = host::wall_now(),
                        .event = event,
                        .prefix = settings.notification.text_prefix,
                        .node = settings.node.name,
                        .cluster = settings.cluster,
                        .database = settings.database.name,
                        .virtual_ip = settings.virtual_ip.address});
}

std::vector<Paragraph> paragraphs_of(const core::Event& event) {
  std::vector<Paragraph> paragraphs{{"What happened", host::trim(event.happened)},
                                    {"What was done", host::trim(event.done)},
                                    {"What to do", host::trim(event.advice)}};
  std::erase_if(paragraphs, [](const Paragraph& paragraph) { return paragraph.text.empty(); });
  return paragraphs;
}

// The log gives each line its level. It has no SEVERE, though, and that is the word that people's alerts look for.
std::string log_line_of(const core::Event& event) {
  std::string line =
      fmt::format("{} ({}){}.", event.summary, event.kind, event.level == core::Level::severe ? " [SEVERE]" : "");
  for (const auto& [title, text] : paragraphs_of(event)) {
    if (text != "Nothing.") {
      line += fmt::format(" {}: {}{}", title, text, text.ends_with('.') || text.ends_with('?') ? "" : ".");
    }
  }
  return line;
}

void log_event(const core::Event& event) {
  constexpr std::array log_levels{log::Level::info, log::Level::warning, log::Level::error};
  log::write(log_levels.at(static_cast<std::size_t>(event.level)), log_line_of(event));
}

std::string subject_of(const Message& message) {
  return fmt::format("{}{}[{}] EFM {} (cluster {})", message.prefix, message.prefix.empty() ? "" : " ",
                     level_name(message.event.level), message.event.summary, message.cluster);
}

std::string heading_of(const Message& message) {
  return fmt::format("EFM node: {}\nCluster name: {}\nDatabase name: {}\nVIP: {}\nTime: {}\n", message.node,
                     message.cluster, message.database, message.virtual_ip, host::to_iso8601(message.time));
}

std::string body_of(const Message& message) {
  std::string body = heading_of(message);
  for (const auto& [title, text] : paragraphs_of(message.event)) {
    body += fmt::format("\n{}:\n{}\n", title, text);
  }
  return body;
}

nlohmann::json fields_of(const Message& message) {
  return {{"id", message.id},
          {"level", level_name(message.event.level)},
          {"kind", message.event.kind},
          {"summary", message.event.summary},
          {"happened", message.event.happened},
          {"done", message.event.done},
          {"advice", message.event.advice},
          {"node", message.node},
          {"cluster", message.cluster},
          {"database", message.database},
          {"vip", message.virtual_ip}};
}

nlohmann::json to_stored(const Message& message) {
  nlohmann::json stored = fields_of(message);
  stored["time_ms"] = message.time.time_since_epoch().count();
  stored["prefix"] = message.prefix;
  return stored;
}

Message from_stored(const nlohmann::json& stored) {
  const auto text = [&stored](const char* name) { return stored.at(name).get<std::string>(); };
  Message message;
  message.id = text("id");
  message.time = WallTime{Duration{stored.at("time_ms").get<Duration::rep>()}};
  message.event.level = level_named(text("level"));
  message.event.kind = text("kind");
  message.event.summary = text("summary");
  message.event.happened = text("happened");
  message.event.done = text("done");
  message.event.advice = text("advice");
  message.prefix = text("prefix");
  message.node = text("node");
  message.cluster = text("cluster");
  message.database = text("database");
  message.virtual_ip = text("vip");
  return made_harmless(std::move(message));
}

}  // namespace efm::notify
