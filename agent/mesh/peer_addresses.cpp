#include "mesh/peer_addresses.h"

#include <system_error>
#include <thread>
#include <utility>

#include "host/log/log.h"
#include "host/loop/blocked_signals.h"

namespace efm::mesh {
namespace {

// Only while the peer is being dialled: it may have moved.
constexpr Duration lookup_interval{1000};

}  // namespace

PeerAddresses::PeerAddresses(NodeName name, Resolver resolve) : name_(std::move(name)), resolve_(std::move(resolve)) {
  if (const auto numeric = host::IpAddress::parse(name_)) {
    known_.push_back(*numeric);
    next_lookup_ = Instant::max();
  }
}

std::optional<host::IpAddress> PeerAddresses::next(Instant now) {
  if (lookup_.valid() && lookup_.wait_for(Duration::zero()) == std::future_status::ready) {
    collect_lookup();
  }
  if (!lookup_.valid() && now >= next_lookup_) {
    next_lookup_ = now + lookup_interval;
    start_lookup();
  }
  if (known_.empty()) {
    return std::nullopt;
  }
  return known_[turn_++ % known_.size()];
}

// The thread owns all that it uses and is never joined, because a look-up cannot be interrupted.
void PeerAddresses::start_lookup() {
  std::packaged_task<std::vector<host::IpAddress>()> task([resolve = resolve_, name = name_] { return resolve(name); });
  auto result = task.get_future();
  try {
    const host::BlockedSignals no_signals;
    std::thread(std::move(task)).detach();
    lookup_ = std::move(result);
  } catch (const std::system_error& error) {
    log::warning("cannot start a thread to look up {}: {}", name_, error.what());
  }
}

void PeerAddresses::collect_lookup() {
  try {
    known_ = lookup_.get();
    lookup_error_.clear();
  } catch (const std::runtime_error& error) {
    if (std::exchange(lookup_error_, error.what()).empty()) {
      log::warning("{}; {}", error.what(), known_.empty() ? "trying again" : "dialling its last known address");
    }
  }
}

}  // namespace efm::mesh
