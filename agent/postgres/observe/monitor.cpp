#include "postgres/observe/monitor.h"

#include <array>

#include "host/loop/clock.h"
#include "postgres/observe/observation.h"

namespace efm::postgres {
namespace {

constexpr Duration troubled_period{100};
// The watcher has nothing to do between observations, but no wait is without a bound.
constexpr Duration max_watcher_sleep = std::chrono::minutes{1};

}  // namespace

// One thread looks, and may hang on the server or its disk. The other watches the clock and the postmaster.
class Monitor::Loops {
 public:
  Loops(const Server& server, Listener listener) : server_(server), listener_(std::move(listener)) {}

  void keep_observing(const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      const config::TimingSettings timing = instance().setup().settings->timing;
      std::stop_source interruption;
      const std::stop_callback forward(stop, [&] { interruption.request_stop(); });
      observation_wanted_.clear();
      const Instant began = host::now();
      const Duration patience = std::min(timing.local_period, timing.local_timeout / 2);
      begin({.began = began, .overdue = began + patience, .patience = patience, .interruption = interruption});
      const core::Database database = server_.observe(host::Deadline(timing.local_timeout, interruption.get_token()));
      finish(database, began, interruption.stop_requested());

      // Each refused login is a line in the server's log, so those are not hurried.
      const bool is_steady =
          database.state == core::ServerState::running || database.state == core::ServerState::refusing;
      const Duration period = is_steady ? timing.local_period : std::min(timing.local_period, troubled_period);
      host::Deadline(began + period, stop).wait_readable(observation_wanted_.fd());
    }
  }

  void keep_watching(const std::stop_token& stop) {
    std::shared_ptr<const host::ProcessHandle> mourned;
    while (!stop.stop_requested()) {
      changed_.clear();
      const auto postmaster = instance().postmaster.last_handle();
      const bool is_watched = postmaster && postmaster != mourned;
      std::array<pollfd, 2> watched{{{changed_.fd(), POLLIN}, {is_watched ? postmaster->fd() : -1, POLLIN}}};
      host::Deadline(report_if_overdue(), stop).poll(watched);
      if (watched[1].revents != 0) {
        mourned = postmaster;
        interrupt();
      }
    }
  }

  void observe_now() const { observation_wanted_.notify(); }

  void silence() {
    const std::lock_guard lock(mutex_);
    listener_ = [](const core::Database&, Instant) {};
  }

 private:
  struct Observation {
    Instant began;
    Instant overdue;
    Duration patience;
    std::stop_source interruption;
  };

  Instance& instance() const { return *server_.instance_; }

  void begin(Observation observation) {
    const std::lock_guard lock(mutex_);
    observation_ = std::move(observation);
    changed_.notify();
  }

  void finish(const core::Database& database, Instant began, bool was_interrupted) {
    const std::lock_guard lock(mutex_);
    observation_.reset();
    changed_.notify();
    if (!was_interrupted) {
      listener_(database, began);
    }
  }

  void interrupt() {
    const std::lock_guard lock(mutex_);
    if (observation_) {
      observation_->interruption.request_stop();
    }
    observe_now();
  }

  // Returns when to call it again.
  Instant report_if_overdue() {
    const std::lock_guard lock(mutex_);
    const Instant now = host::now();
    if (!observation_) {
      return now + max_watcher_sleep;
    }
    if (now >= observation_->overdue) {
      listener_(unanswered_observation(instance()), observation_->began);
      observation_->overdue = now + observation_->patience;
    }
    return observation_->overdue;
  }

  Server server_;  // A copy, which shares the original's state and keeps it alive for an observation that hangs.
  host::Wakeup observation_wanted_;
  host::Wakeup changed_;
  std::mutex mutex_;
  Listener listener_;
  std::optional<Observation> observation_;
};

Monitor::Monitor(Server& server, Listener listener)
    : loops_(std::make_shared<Loops>(server, std::move(listener))), observer_("pg-look"), watcher_("pg-watch") {
  observer_.submit([loops = loops_](const std::stop_token& stop) { loops->keep_observing(stop); });
  watcher_.submit([loops = loops_](const std::stop_token& stop) { loops->keep_watching(stop); });
}

Monitor::~Monitor() {
  loops_->silence();
}

void Monitor::observe_now() {
  loops_->observe_now();
}

}  // namespace efm::postgres
