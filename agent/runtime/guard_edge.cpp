#include "runtime/guard_edge.h"

#include <utility>

#include "host/clock.h"

namespace efm::runtime {

GuardEdge::GuardEdge(const config::Settings& settings, Inbox inbox) : settings_{settings}, inbox_{std::move(inbox)} {}

void GuardEdge::carry_out(const core::Effects& effects) {
  const Instant idle_before = host::now() - settings_.timing.remote_timeout - settings_.timing.node_timeout;
  for (auto& [node, route] : routes_) {
    if (route.line && route.used_at < idle_before) {
      route.worker.submit([line = std::move(route.line)](const std::stop_token&) mutable { line.reset(); });
    }
  }
  for (const core::GuardVisit& visit : effects.guard_visits) {
    Route& route = routes_[visit.node];
    if (!route.line) {
      route.line = std::make_shared<postgres::GuardLine>(settings_);
    }
    route.used_at = host::now();
    route.worker.submit([inbox = inbox_, visit, line = route.line,
                         limit = settings_.timing.remote_timeout](const std::stop_token& stop) {
      const core::GuardResult result = line->visit(visit, host::Deadline{limit, stop});
      if (!stop.stop_requested()) {
        inbox.deliver([node = visit.node, result](core::Agent& agent) { agent.on_guard(node, result, host::now()); });
      }
    });
  }
}

void GuardEdge::reconfigure(const config::Settings& settings) {
  settings_ = settings;
  for (auto& [node, route] : routes_) {
    route.used_at = Instant::min();
  }
}

}  // namespace efm::runtime
