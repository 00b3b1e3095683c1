#include "runtime/reach_watch.h"

#include <utility>

#include "host/log/log.h"
#include "host/loop/clock.h"

namespace efm::runtime {
namespace {

constexpr Duration reach_look_period{1000};

}  // namespace

ReachWatch::ReachWatch(host::EventLoop& loop, const Networks& networks, Duration node_timeout,
                       std::function<void()> on_change)
    : networks_{networks}, node_timeout_{node_timeout}, on_change_{std::move(on_change)}, timer_{loop, [this] {
                                                                                                   tick();
                                                                                                 }} {
  timer_.arm(host::now() + reach_look_period);
}

void ReachWatch::tick() {
  const Instant now = host::now();
  timer_.arm(now + reach_look_period);
  const std::map<NodeName, std::string> unreachable = networks_.failing_since(now - node_timeout_);

  for (const auto& [peer, how] : unreachable) {
    // The limiter is for a failure that keeps changing its form.
    if (!logged_.contains(peer) || (logged_.at(peer) != how && limiter_.should_report(how, now))) {
      log::warning("Cannot connect to the agent on {}, at {}.", peer, how);
      logged_[peer] = how;
    }
  }
  std::erase_if(logged_, [&](const auto& entry) { return !unreachable.contains(entry.first); });

  if (std::exchange(unreachable_, unreachable) != unreachable) {
    on_change_();
  }
}

}  // namespace efm::runtime
