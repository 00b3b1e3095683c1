#include "runtime/pooler_edge.h"

#include <stdexcept>
#include <utility>

#include "host/loop/clock.h"

namespace efm::runtime {

PoolerEdge::PoolerEdge(const config::Settings& settings, Inbox inbox)
    : settings_{std::make_shared<config::Settings>(settings)}, inbox_{std::move(inbox)} {}

void PoolerEdge::carry_out(const core::Effects& effects) {
  for (const core::PoolerTask& task : effects.pooler_tasks) {
    const auto answer = [inbox = inbox_, console = task.console](const core::PoolerResult& result) {
      inbox.deliver([console, result](core::Agent& agent) { agent.on_pooler_result(console, result, host::now()); });
    };
    Line& line = lines_[task.console];
    try {
      if (!line.pooler) {
        line.pooler = std::make_shared<pgbouncer::Pooler>(settings_, task.console);
      }
    } catch (const std::invalid_argument& error) {
      // A later release may name consoles in ways that this one does not know.
      answer({false, error.what()});
      continue;
    }
    // The core never has two tasks for one console, so the queue cannot be full.
    line.worker.submit([answer, task, pooler = line.pooler](const std::stop_token& stop) {
      const core::PoolerResult result = pooler->perform(task, stop);
      if (!stop.stop_requested()) {
        answer(result);
      }
    });
  }
}

void PoolerEdge::reconfigure(const config::Settings& settings) {
  settings_ = std::make_shared<config::Settings>(settings);
  for (auto& [console, line] : lines_) {
    line.pooler.reset();
  }
}

}  // namespace efm::runtime
