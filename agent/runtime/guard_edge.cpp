#include "runtime/guard_edge.h"

#include <utility>

#include "host/loop/clock.h"

namespace efm::runtime {

GuardEdge::GuardEdge(const config::Settings& settings, Inbox inbox) : settings_{settings}, inbox_{std::move(inbox)} {}

void GuardEdge::carry_out(const core::Effects& effects) {
  const Instant idle_before = host::now() - settings_.timing.remote_timeout - settings_.timing.node_timeout;
  for (auto& [node, route] : routes_) {
    if (route.line && route.used_at < idle_before) {
      route.worker.submit([line = std::move(route.line)](const std::stop_token&) mutable { line.reset(); });
    }
  }
  for (const core::GuardRenewal& renewal : effects.guard_renewals) {
    Route& route = routes_[renewal.node];
    if (!route.line) {
      route.line = std::make_shared<postgres::GuardConnection>(settings_);
    }
    route.used_at = host::now();
    route.worker.submit([inbox = inbox_, renewal, line = route.line,
                         limit = settings_.timing.remote_timeout](const std::stop_token& stop) {
      const core::GuardResult result = line->renew(renewal, host::Deadline{limit, stop});
      if (!stop.stop_requested()) {
        inbox.deliver([node = renewal.node, result](core::Agent& agent) { agent.on_guard(node, result, host::now()); });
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
