#include "efmctl/commands/watch.h"

#include <fmt/core.h>

#include <ostream>
#include <thread>

#include "api/control_client.h"
#include "efmctl/output/history_text.h"
#include "efmctl/output/status_text.h"

namespace efm::ctl {
namespace {

constexpr Duration watch_period{1000};
constexpr std::string_view clear_screen = "\x1b[H\x1b[2J";

std::string watch_screen(const std::string& cluster, const core::Snapshot& snapshot) {
  std::string text = fmt::format("As {} saw it at {}\n\n{}\n{}", snapshot.self, utc_text(snapshot.taken_at),
                                 cluster_status_text(cluster, snapshot), replication_status_text(cluster, snapshot));
  if (const auto operations = operations_of(snapshot); !operations.empty()) {
    const core::Operation& latest = operations.back();
    text += fmt::format("\nLatest {} ({}):\n\n", to_string(latest.kind), outcome_of(latest.ending));
    for (const core::Step& step : latest.steps) {
      text += step_text(latest.steps, step) + '\n';
    }
  }
  return text;
}

}  // namespace

Exit watch_status(const LocalAgent& agent, const Console& console) {
  std::string screen;
  for (; console.out; std::this_thread::sleep_for(watch_period)) {
    std::string warning;
    try {
      screen = watch_screen(agent.settings().cluster, agent.snapshot());
    } catch (const api::ControlError& error) {
      warning = fmt::format("\nSTALE: {}\n", error.what());
    }
    console.out << (console.out_is_terminal ? clear_screen : "\n");
    // Last, because a small terminal shows only the end.
    console.say(screen + warning);
  }
  return Exit::failure;
}

}  // namespace efm::ctl
