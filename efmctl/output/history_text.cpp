#include "efmctl/output/history_text.h"

#include <fmt/chrono.h>

#include <algorithm>

#include "config/syntax/text.h"
#include "host/text.h"

namespace efm::ctl {
namespace {

// `work` is an operation or a job.
std::pair<WallTime, std::string> history_entry(const std::string& title, const auto& work) {
  const WallTime began = work.steps.empty() ? WallTime{} : work.steps.front().at;
  std::string text =
      fmt::format("{} {}: {} after {:.3f}s\n  Reason: {}\n", work.steps.empty() ? "" : utc_text(began), title,
                  outcome_of(work.ending), in_seconds(duration_of(work.steps)), host::one_line(work.reason));
  for (const core::Step& step : work.steps) {
    text += fmt::format("  {}\n", step_text(work.steps, step));
  }
  return {began, text};
}

}  // namespace

std::vector<core::Operation> operations_of(const core::Snapshot& snapshot) {
  if (!snapshot.record) {
    return {};
  }
  std::vector<core::Operation> operations = snapshot.record->history;
  if (snapshot.record->operation) {
    operations.push_back(*snapshot.record->operation);
  }
  return operations;
}

std::string outcome_of(core::Ending ending) {
  if (ending == core::Ending::none) {
    return "running";
  }
  return ending == core::Ending::succeeded ? "succeeded" : "cancelled";
}

Duration duration_of(const std::vector<core::Step>& steps) {
  return steps.empty() ? Duration{} : steps.back().at - steps.front().at;
}

std::string utc_text(WallTime time) {
  const auto second = std::chrono::floor<std::chrono::seconds>(time);
  return fmt::format("{:%Y-%m-%dT%H:%M:%S}.{:03}Z", fmt::gmtime(std::chrono::system_clock::to_time_t(second)),
                     (time - second).count());
}

std::string history_text(const core::Snapshot& snapshot) {
  std::vector<std::pair<WallTime, std::string>> entries;
  for (const core::Operation& operation : operations_of(snapshot)) {
    const std::string title = fmt::format("{} from {}{}", to_string(operation.kind), operation.old_primary,
                                          operation.candidate.empty() ? "" : " to " + operation.candidate);
    entries.push_back(history_entry(title, operation));
  }
  // The operations keep their order whatever the coordinators' clocks said.
  for (const core::Job& job : snapshot.record ? snapshot.record->jobs : core::Jobs{}) {
    auto entry = history_entry(host::one_line(job.kind), job);
    const auto later = std::ranges::find_if(entries, [&](const auto& other) { return other.first > entry.first; });
    entries.insert(later, std::move(entry));
  }
  std::vector<std::string> paragraphs;
  std::ranges::transform(entries, std::back_inserter(paragraphs), [](const auto& entry) { return entry.second; });
  return paragraphs.empty() ? "No failover or switchover is on record.\n" : config::join(paragraphs, "\n");
}

std::string step_text(const std::vector<core::Step>& steps, const core::Step& step) {
  const std::string time = utc_text(step.at);
  const std::string line = fmt::format("{} {:+8.3f}s  {:<14} {}", time.substr(time.find('T') + 1),
                                       in_seconds(step.at - steps.front().at), step.name, step.detail);
  return host::one_line(host::trim(line));
}

std::string progress_text(const core::Rebuild& rebuild) {
  if (rebuild.bytes_total == 0) {
    return host::one_line(rebuild.detail);
  }
  constexpr std::uint64_t bar_width = 30;
  constexpr std::uint64_t megabyte = std::uint64_t{1} << 20U;
  // The total is an estimate, which the copy may pass.
  const std::uint64_t total = std::max(rebuild.bytes_total, rebuild.bytes_done);
  return fmt::format("[{:<{}}] {:3}%  {} of {} MB", std::string(rebuild.bytes_done * bar_width / total, '#'), bar_width,
                     rebuild.bytes_done * 100 / total, rebuild.bytes_done / megabyte, total / megabyte);
}

}  // namespace efm::ctl
