#include "host/net/tickler.h"

#include <algorithm>
#include <array>
#include <iterator>
#include <mutex>
#include <optional>
#include <utility>

#include "host/files/descriptor.h"
#include "host/files/files.h"
#include "host/log/log.h"
#include "host/loop/clock.h"
#include "host/net/netlink.h"
#include "host/net/tcp_segments.h"
#include "host/text.h"

namespace efm::host {
namespace {

// A tickle may be lost, or overtake the announcement. Linux answers only one in half a second on each connection.
constexpr std::array tickle_pauses{Duration{100}, Duration{500}, Duration{1500}, Duration{3000}, Duration{6000}};
// In case a list was lost on its way.
constexpr Duration list_repeat_period = std::chrono::seconds{30};
constexpr Duration longest_tickler_sleep = std::chrono::minutes{1};
constexpr std::size_t max_waiting_lists = 16;

// The kernel's TCP counters up to CurrEstab, which change whenever any connection of this host opens or closes. Reading
// them is far cheaper than a listing, which walks a table whose size follows the host's memory. Empty if unknown.
std::vector<std::string> read_connection_counters() {
  constexpr std::size_t words_up_to_established = 10;
  try {
    const std::string text = read_file_if_exists("/proc/thread-self/net/snmp").value_or("");
    std::vector<std::string> words = split_words(text.substr(std::min(text.rfind("Tcp: "), text.size())));
    words.resize(std::min(words.size(), words_up_to_established));
    return words;
  } catch (const std::runtime_error&) {
    return {};
  }
}

}  // namespace

class Tickler::Loop {
 public:
  Loop(const IpAddress& address, Listener listener) : address_(address), listener_(std::move(listener)) {}

  void set_held(bool is_held) {
    const std::lock_guard lock(mutex_);
    orders_.is_held = is_held;
    wakeup_.notify();
  }

  void wake(std::string list) {
    const std::lock_guard lock(mutex_);
    if (orders_.lists.size() < max_waiting_lists) {
      orders_.lists.push_back(std::move(list));
    }
    wakeup_.notify();
  }

  void run(const std::stop_token& stop) {
    while (!stop.stop_requested()) {
      wakeup_.clear();
      const Orders orders = take_orders();
      try {
        work(orders, stop);
        trouble_.clear();
      } catch (const std::exception& failure) {
        if (std::exchange(trouble_, failure.what()) != failure.what()) {
          log::warning("Clients of the virtual IP may hang when it moves: {}", trouble_);
        }
      }
      Deadline(next_tickle_, stop)
          .within(orders.is_held ? listing_period : longest_tickler_sleep)
          .wait_readable(wakeup_.fd());
    }
  }

 private:
  struct Orders {
    bool is_held = false;
    std::vector<std::string> lists;
  };

  Orders take_orders() {
    const std::lock_guard lock(mutex_);
    return {orders_.is_held, std::exchange(orders_.lists, {})};
  }

  void work(const Orders& orders, const std::stop_token& stop) {
    if (!orders.is_held) {
      stranded_ = {};
      next_tickle_ = Instant::max();
      if (std::exchange(shared_, std::nullopt) && !stop.stop_requested()) {
        listener_(encode_connections(address_, list_connections(address_)), true);
      }
      return;
    }
    for (const std::string& list : orders.lists) {
      adopt(decode_connections(address_, list));
    }
    const bool is_due = advance_tickles();
    const bool is_stale = !shared_ || now() >= shared_at_ + list_repeat_period;
    std::vector<std::string> counters = read_connection_counters();
    if (!is_due && !is_stale && !counters.empty() && counters == counters_) {
      return;
    }
    TcpConnections own = list_connections(address_);
    counters_ = std::move(counters);
    if (is_due) {
      TcpConnections unknown_here;
      std::set_difference(stranded_.begin(), stranded_.end(), own.begin(), own.end(), std::back_inserter(unknown_here));
      stranded_ = next_tickle_ == Instant::max() ? TcpConnections{} : unknown_here;
      tickle(address_, unknown_here);
    }
    if ((is_stale || own != shared_) && !stop.stop_requested()) {
      share(std::move(own));
    }
  }

  void adopt(const TcpConnections& connections) {
    if (connections.empty()) {
      return;
    }
    // This bounds the list, in favour of the latest holder.
    if (stranded_.size() > max_listed_connections) {
      stranded_.clear();
    }
    TcpConnections all;
    std::set_union(stranded_.begin(), stranded_.end(), connections.begin(), connections.end(), std::back_inserter(all));
    stranded_ = std::move(all);
    rounds_ = 0;
    next_tickle_ = now();
  }

  // Whether a round is due. It counts even if it fails.
  bool advance_tickles() {
    if (now() < next_tickle_) {
      return false;
    }
    next_tickle_ = rounds_ < tickle_pauses.size() ? now() + tickle_pauses.at(rounds_++) : Instant::max();
    return true;
  }

  void share(TcpConnections own) {
    if (own.size() == max_listed_connections && !std::exchange(has_overflowed_, true)) {
      log::warning("The virtual IP has more than {} connections. The others would hang if this host died.", own.size());
    }
    listener_(encode_connections(address_, own), false);
    shared_ = std::move(own);
    shared_at_ = now();
  }

  const IpAddress address_;
  const Listener listener_;
  const Wakeup wakeup_;
  std::mutex mutex_;
  Orders orders_;

  // The tickler's thread alone uses these.
  std::optional<TcpConnections> shared_;  // None while this host does not have the address.
  Instant shared_at_;
  std::vector<std::string> counters_;  // From before the latest listing.
  TcpConnections stranded_;
  std::size_t rounds_ = 0;
  Instant next_tickle_ = Instant::max();
  bool has_overflowed_ = false;
  std::string trouble_;
};

Tickler::Tickler(const IpAddress& address, Listener listener)
    : loop_(std::make_shared<Loop>(address, std::move(listener))), worker_("tickler") {
  worker_.submit([loop = loop_](const std::stop_token& stop) { loop->run(stop); });
}

Tickler::~Tickler() = default;

void Tickler::set_held(bool is_held) {
  loop_->set_held(is_held);
}

void Tickler::wake(std::string list) {
  loop_->wake(std::move(list));
}

}  // namespace efm::host
