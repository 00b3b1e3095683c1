#include "efmctl/output/history_text.h"

#include <fmt/chrono.h>

#include <algorithm>

#include "config/syntax/text.h"
#include "host/text.h"

namespace efm::ctl {
namespace {

std::string operation_text(const core::Operation& operation) {
  std::string text =
      fmt::format("{} {} from {}{}: {} after {:.3f}s\n  Reason: {}\n",
                  operation.steps.empty() ? "" : utc_text(operation.steps.front().at), to_string(operation.kind),
                  operation.old_primary, operation.candidate.empty() ? "" : " to " + operation.candidate,
                  outcome_of(operation), in_seconds(duration_of(operation)), host::one_line(operation.reason));
  for (const core::Step& step : operation.steps) {
    text += fmt::format("  {}\n", step_text(operation, step));
  }
  return text;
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

std::string outcome_of(const core::Operation& operation) {
  if (operation.ending == core::Ending::none) {
    return "running";
  }
  return operation.ending == core::Ending::succeeded ? "succeeded" : "cancelled";
}

Duration duration_of(const core::Operation& operation) {
  return operation.steps.empty() ? Duration{} : operation.steps.back().at - operation.steps.front().at;
}

std::string utc_text(WallTime time) {
  const auto second = std::chrono::floor<std::chrono::seconds>(time);
  return fmt::format("{:%Y-%m-%dT%H:%M:%S}.{:03}Z", fmt::gmtime(std::chrono::system_clock::to_time_t(second)),
                     (time - second).count());
}

std::string history_text(const core::Snapshot& snapshot) {
  std::vector<std::string> paragraphs;
  std::ranges::transform(operations_of(snapshot), std::back_inserter(paragraphs), operation_text);
  return paragraphs.empty() ? "No failover or switchover is on record.\n" : config::join(paragraphs, "\n");
}

std::string step_text(const core::Operation& operation, const core::Step& step) {
  const std::string time = utc_text(step.at);
  const std::string line = fmt::format("{} {:+8.3f}s  {:<14} {}", time.substr(time.find('T') + 1),
                                       in_seconds(step.at - operation.steps.front().at), step.name, step.detail);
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
