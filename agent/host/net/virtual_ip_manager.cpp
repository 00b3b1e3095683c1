#include "host/net/virtual_ip_manager.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <mutex>
#include <stdexcept>

#include "host/files/descriptor.h"
#include "host/log/log.h"
#include "host/loop/clock.h"
#include "host/net/netlink.h"
#include "host/net/tcp_segments.h"

namespace efm::host {
namespace {

using namespace std::chrono_literals;

// The pauses between announcements: a burst, in case some are lost, and then the last one for ever.
constexpr std::array<Duration, 7> announcement_pauses{100ms, 200ms, 700ms, 1s, 3s, 5s, 10s};
constexpr Duration vip_retry_period = 500ms;
// Netlink tells of every change; this is only a safety net.
constexpr Duration vip_check_period = 5s;
// Keeps a fight with a program that undoes our work from taking a whole processor.
constexpr Duration pause_after_correction = 100ms;
constexpr Duration session_check_period = 10ms;
// By then the neighbours have found that nobody answers for the address, and hold their packets back themselves.
constexpr Duration longest_refusal = 1min;

}  // namespace

class VirtualIpManager::Loop {
 public:
  Loop(VirtualIpSettings settings, Listener listener)
      : settings_(std::move(settings)), listener_(std::move(listener)) {}

  void set_wanted(std::optional<bool> hold, Instant not_after, bool is_vacated) {
    const std::lock_guard lock(mutex_);
    // A mere extension, which comes with every heartbeat, is not worth a look at the interfaces.
    if (hold != wanted_.hold || (hold == true && now() > wanted_.not_after)) {
      wakeup_.notify();
    }
    wanted_ = {hold, not_after, is_vacated};
  }

  void set_refusing(bool is_refusing) {
    if (may_refuse_.exchange(is_refusing) != is_refusing) {
      wakeup_.notify();
    }
  }

  std::optional<IpAddress> address() {
    const std::lock_guard lock(mutex_);
    return resolved_;
  }

  void announce_again() {
    is_burst_requested_ = true;
    wakeup_.notify();
  }

  void run(const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      wakeup_.clear();
      watch_.clear();
      const VirtualIpReport report = reconcile(stop);
      if (!stop.stop_requested()) {
        publish(report);
      }
      // Closing a packet socket takes a moment, so this comes last.
      if (report.held || !may_refuse_ || now() >= refusing_until_) {
        refuser_.reset();
      }
      wait_for_work(report, stop);
    }
  }

 private:
  struct Wanted {
    std::optional<bool> hold;
    Instant not_after;
    bool is_vacated = false;

    bool may_hold() const { return hold == true && now() <= not_after; }
  };

  Wanted wanted() {
    const std::lock_guard lock(mutex_);
    return wanted_;
  }

  VirtualIpReport reconcile(const std::stop_token& stop) {
    VirtualIpReport report{.held = published_ && published_->held};
    try {
      if (!address_) {
        address_.emplace(settings_, Deadline(VirtualIp::max_resolve_time, stop));
        const std::lock_guard lock(mutex_);
        resolved_ = address_->address();
      }
      report.held = address_->is_held();
      enforce(*address_, report, stop);
      announce_if_due(*address_, report.held);
    } catch (const std::exception& failure) {
      report.error = failure.what();
    }
    return report;
  }

  // Looking for another holder takes time, in which the wish may change or lapse.
  Wanted choose_goal(const VirtualIp& address, bool is_held, const std::stop_token& stop) {
    const Wanted goal = wanted();
    if (is_held || !goal.may_hold() || goal.is_vacated) {
      return goal;
    }
    if (const auto holder = address.find_other_holder(stop)) {
      reached_.reset();
      throw std::runtime_error(fmt::format("{} is not taken, because {}", address.address().to_string(), *holder));
    }
    return stop.stop_requested() ? Wanted{} : wanted();
  }

  void enforce(const VirtualIp& address, VirtualIpReport& report, const std::stop_token& stop) {
    const Wanted goal = choose_goal(address, report.held, stop);
    const bool was_held = report.held;
    const bool had_reached_goal = std::exchange(reached_, std::nullopt) == goal.hold;
    if (goal.hold == false) {
      if (was_held) {
        prepare_removal(address, stop);
      }
      // The wish may have changed meanwhile, and the next round sees to that.
      if (wanted().hold != false) {
        return;
      }
      address.remove();
      report.held = false;
    } else if (goal.may_hold()) {
      address.add();
      report.held = true;
      if (!was_held) {
        is_burst_requested_ = true;
      }
    } else {
      return;
    }
    report.was_corrected = had_reached_goal && report.held != was_held;
    reached_ = goal.hold;
  }

  // This is for the clients' sake, and nothing may keep the address from going.
  void prepare_removal(const VirtualIp& address, const std::stop_token& stop) {
    try {
      wait_until(Deadline(wanted().not_after, stop), session_check_period, [&] {
        const Wanted goal = wanted();
        return goal.hold != false || now() >= goal.not_after ||
               !has_open_connection(address.address(), settings_.database_port);
      });
      if (may_refuse_ && !refuser_) {
        refuser_.emplace(address.address(), settings_.interface);
        refusing_until_ = now() + longest_refusal;
      }
    } catch (const std::exception& failure) {
      log::warning("Clients may have to wait as the virtual IP goes: {}", failure.what());
    }
  }

  void announce_if_due(const VirtualIp& address, bool is_held) {
    if (!is_held || !wanted().may_hold()) {
      next_announcement_ = Instant::max();
      is_burst_requested_ = true;  // For when the address is ours again.
      return;
    }
    if (is_burst_requested_.exchange(false)) {
      announcements_made_ = 0;
      next_announcement_ = now();
    }
    if (now() >= next_announcement_) {
      address.announce();
      next_announcement_ = now() + announcement_pauses[std::min(announcements_made_++, announcement_pauses.size() - 1)];
    }
  }

  void publish(const VirtualIpReport& report) {
    if (!published_ || report.was_corrected || report.held != published_->held || report.error != published_->error) {
      published_ = report;
      listener_(report);
    }
  }

  void wait_for_work(const VirtualIpReport& report, const std::stop_token& stop) {
    if (report.was_corrected) {
      Deadline(pause_after_correction, stop).wait_readable(wakeup_.fd());
      return;
    }
    const Deadline deadline = report.error.empty() ? Deadline(next_announcement_, stop).within(vip_check_period)
                                                   : Deadline(vip_retry_period, stop);
    std::array<pollfd, 3> watched{
        {{wakeup_.fd(), POLLIN}, {watch_.fd(), POLLIN}, {refuser_ ? refuser_->fd() : -1, POLLIN}}};
    while (deadline.poll(watched) && refuser_ && watched[0].revents == 0 && watched[1].revents == 0 &&
           !deadline.expired()) {
      refuser_->refuse();
    }
  }

  const VirtualIpSettings settings_;
  const Listener listener_;
  const Wakeup wakeup_;
  const AddressWatch watch_;
  std::mutex mutex_;
  Wanted wanted_;
  std::optional<IpAddress> resolved_;
  std::atomic<bool> may_refuse_ = false;
  std::atomic<bool> is_burst_requested_ = true;

  // The manager's thread alone uses these.
  std::optional<VirtualIp> address_;
  std::optional<bool> reached_;  // The wish that the last round made true.
  std::optional<VirtualIpReport> published_;
  std::size_t announcements_made_ = 0;
  Instant next_announcement_ = Instant::max();
  std::optional<Refuser> refuser_;
  Instant refusing_until_;
};

VirtualIpManager::VirtualIpManager(VirtualIpSettings settings, Listener listener)
    : loop_(std::make_shared<Loop>(std::move(settings), std::move(listener))), worker_("virtual-ip") {
  worker_.submit([loop = loop_](const std::stop_token& stop) { loop->run(stop); });
}

VirtualIpManager::~VirtualIpManager() = default;

void VirtualIpManager::set_wanted(std::optional<bool> hold, Instant not_after, bool is_vacated) {
  loop_->set_wanted(hold, not_after, is_vacated);
}

void VirtualIpManager::set_refusing(bool is_refusing) {
  loop_->set_refusing(is_refusing);
}

std::optional<IpAddress> VirtualIpManager::address() const {
  return loop_->address();
}

void VirtualIpManager::announce_again() {
  loop_->announce_again();
}

}  // namespace efm::host
