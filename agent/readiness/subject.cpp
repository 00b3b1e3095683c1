#include "readiness/subject.h"

#include <fmt/core.h>

#include <algorithm>

#include "host/loop/clock.h"
#include "host/text.h"

namespace efm::readiness {
namespace {

constexpr Duration least_answer_time = std::chrono::seconds{2};
constexpr Duration max_failure_age = std::chrono::seconds{4};
constexpr std::size_t max_quoted_bytes = 500;

}  // namespace

host::Deadline Subject::deadline() const {
  return host::Deadline{std::max(least_answer_time, settings->timing.remote_timeout), stop};
}

void attempt(const char* name, const NodeName& node, Concerns& concerns, const std::function<void()>& check) {
  try {
    check();
  } catch (const std::exception& error) {
    concerns.push_back(
        {.check = name,
         .node = node,
         .cause = fmt::format("The check {} of {} could not be made: {}", name, node, quote(error.what())),
         .cure = "Its result counts as unknown until that is mended.",
         .is_advice = true});
  }
}

void append(Concerns& concerns, const Concerns& more) {
  concerns.insert(concerns.end(), more.begin(), more.end());
}

std::string quote(std::string_view text) {
  std::string line;
  for (const std::string& word : host::split_words(text)) {
    line += (line.empty() ? "" : " ") + word;
  }
  line = host::shorten(host::one_line(line), max_quoted_bytes);
  return line.ends_with('.') || line.ends_with('?') ? line : line + ".";
}

const Concerns& Memo::get(const Subject& subject, const std::string& inputs, const std::function<Concerns()>& check) {
  if (subject.is_thorough || subject.settings != settings_ || inputs != inputs_ || host::now() >= expires_at_) {
    expires_at_ = Instant::min();
    concerns_ = check();
    settings_ = subject.settings;
    inputs_ = inputs;
    const bool has_passed = std::ranges::all_of(concerns_, &core::Concern::is_advice);
    // What was cut short says nothing.
    if (!subject.stop.stop_requested()) {
      expires_at_ = host::now() + (has_passed ? max_age_ : max_failure_age);
    }
  }
  return concerns_;
}

}  // namespace efm::readiness
