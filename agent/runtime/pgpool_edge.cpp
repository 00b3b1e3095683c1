#include "runtime/pgpool_edge.h"

#include <fmt/core.h>

#include <utility>

#include "host/log/log.h"
#include "host/loop/clock.h"
#include "notify/pgpool.h"

namespace efm::runtime {
namespace {

constexpr Duration pgpool_period = std::chrono::seconds{5};
constexpr Duration pgpool_retry_period{250};
// Pgpool refuses commands while it works on a change, so a failure is news only if it lasts.
constexpr Duration pgpool_patience = std::chrono::seconds{5};

}  // namespace

PgpoolEdge::PgpoolEdge(host::EventLoop& loop, const config::Settings& settings, Look look, Announce announce)
    : loop_{loop}, settings_{settings}, look_{std::move(look)}, announce_{std::move(announce)}, timer_{loop, [this] {
                                                                                                         begin_round();
                                                                                                       }} {
  timer_.arm(host::now() + pgpool_period);
}

// Each change of a node's part comes with a hook.
void PgpoolEdge::carry_out(const core::Effects& effects) {
  if (settings_.pgpool.enabled && !effects.hooks.empty()) {
    has_news_ = true;
    timer_.arm(host::now());
  }
}

void PgpoolEdge::begin_round() {
  if (is_busy_) {
    return;
  }
  timer_.arm(host::now() + pgpool_period);
  if (!settings_.pgpool.enabled) {
    return;
  }
  const core::Snapshot snapshot = look_();
  const core::Routing routing =
      core::plan_routing(snapshot, {.detaches_silent_primary = settings_.failover.detach_on_agent_failure,
                                    .detaches_isolated_primary = !settings_.failover.stop_isolated_primary});
  // During a pause the DBA may arrange Pgpool by hand.
  const bool is_due =
      std::exchange(has_news_, false) || failing_since_ || (snapshot.record && !snapshot.record->paused);
  if (!is_due || (routing.attach.empty() && routing.detach.empty())) {
    return;
  }
  if (!worker_) {
    worker_.emplace("pgpool");
  }
  is_busy_ = worker_->submit([this, routing, settings = settings_.pgpool, port = settings_.database.port,
                              limit = settings_.scripts.timeout](const std::stop_token& stop) {
    notify::Pgpool pgpool(settings, port, host::Deadline(limit, stop));
    std::string error;
    try {
      pgpool.reconcile(routing);
    } catch (const std::exception& failure) {
      error = failure.what();
    }
    if (!stop.stop_requested()) {
      const Round round{routing, pgpool.changes(), error, pgpool.may_shut_primary_out()};
      loop_.post([this, round] { end_round(round); });
    }
  });
}

// A node that begins to serve is announced even if Pgpool had it already, which shows that the two are in touch.
void PgpoolEdge::tell_of_success(const Round& round) {
  const auto tell = [this](const std::string& change, const char* happened, const char* done) {
    announce_({core::Level::info, "pgpool_updated", fmt::format("Pgpool has {}", change), happened, done, "Nothing."});
  };
  for (const std::string& change : round.changes) {
    tell(change, "Its backends were not as the cluster is.", "The change was made and checked.");
  }
  const core::Routing& routing = round.routing;
  if (round.error.empty() || !round.changes.empty()) {
    const auto role = routing.attach.empty() ? std::nullopt : std::optional{routing.attach == routing.primary};
    if (std::exchange(attached_as_primary_, role) != role && role && round.changes.empty()) {
      tell("attached " + routing.attach, "That node should get clients.", "Its backend was found to be in order.");
    }
  }
}

void PgpoolEdge::end_round(const Round& round) {
  is_busy_ = false;
  tell_of_success(round);
  if (round.may_shut_primary_out && !std::exchange(has_told_of_settings_, true)) {
    log::warning(
        "Pgpool detaches a primary that a client finds down. If that server comes back, it cannot be attached for "
        "search_primary_node_timeout. Lower that in pgpool.conf, or set failover_on_backend_error = off.");
  }
  const std::string& error = round.error;
  const Instant now = host::now();
  failing_since_ = error.empty() ? std::nullopt : std::optional{failing_since_.value_or(now)};
  const bool is_lasting = failing_since_ && now >= *failing_since_ + pgpool_patience;
  if (!std::exchange(has_told_of_failure_, is_lasting) && is_lasting) {
    announce_({core::Level::severe, "pgpool_failed", "Pgpool does not follow the cluster", error,
               "The agent keeps trying. Meanwhile Pgpool may send clients to the wrong node.",
               "Check Pgpool's log and the pcp.* properties."});
  }
  const Duration pause = failing_since_ && !is_lasting ? pgpool_retry_period : pgpool_period;
  timer_.arm(has_news_ ? now : now + pause);
}

}  // namespace efm::runtime
