// An event as the receivers get it.
#pragma once

#include <nlohmann/json_fwd.hpp>
#include <string>
#include <string_view>
#include <vector>

#include "config/settings.h"
#include "core/model/event.h"

namespace efm::notify {

inline constexpr std::size_t max_summary_bytes = 300;
inline constexpr std::size_t max_paragraph_bytes = 4000;

// All its text is printable UTF-8 of bounded length, and only the event's three paragraphs can have several lines.
struct Message {
  std::string id;  // The same in every attempt, so that a receiver can tell a repeat.
  WallTime time;
  core::Event event;
  std::string prefix;
  std::string node;
  std::string cluster;
  std::string database;
  std::string virtual_ip;
};

Message compose(const core::Event& event, const config::Settings& settings);

// It points into its event.
struct Paragraph {
  std::string_view title;
  std::string_view text;
};

// Those that are not empty.
std::vector<Paragraph> paragraphs_of(const core::Event& event);

std::string log_line_of(const core::Event& event);
void log_event(const core::Event& event);

std::string subject_of(const Message& message);
// The lines that say where and when. The body is these, and the paragraphs.
std::string heading_of(const Message& message);
std::string body_of(const Message& message);

// The members that the queue and the webhooks have in common.
nlohmann::json fields_of(const Message& message);

// The form in the queue's file. Reading throws if a member is missing or has the wrong type.
nlohmann::json to_stored(const Message& message);
Message from_stored(const nlohmann::json& stored);

}  // namespace efm::notify
