#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "core/base/types.h"
#include "host/loop/worker.h"
#include "host/net/virtual_ip.h"

namespace efm::host {

struct VirtualIpReport {
  bool held = false;
  // Someone else had added or removed the address, and the manager has undone that.
  bool was_corrected = false;
  // Why the address is not as wanted, or was not announced. While a name is unresolved, `held` is not known.
  std::string error;

  bool operator==(const VirtualIpReport&) const = default;
};

// Keeps the virtual IP as wanted, on a thread of its own. No method blocks. Destruction leaves the address as it is.
class VirtualIpManager {
 public:
  // Called on the manager's thread, at the start and after every change.
  using Listener = std::function<void(const VirtualIpReport&)>;

  VirtualIpManager(VirtualIpSettings settings, Listener listener);
  ~VirtualIpManager();

  // An empty `hold` leaves the address as it is. After `not_after` the manager neither adds nor announces the address.
  // Unless it `is_vacated`, it is not added while another host has it. It is removed only when `hold` is false: as soon
  // as the database has no session on it, and at `not_after` at the latest.
  void set_wanted(std::optional<bool> hold, Instant not_after, bool is_vacated = false);
  // Whether a removal is followed by a Refuser, until this is turned off or for a minute.
  void set_refusing(bool is_refusing);
  // Known by the time of the first report that the address is held.
  std::optional<IpAddress> address() const;
  // Starts a new burst of announcements, for when another host may have claimed the address.
  void announce_again();

 private:
  class Loop;
  std::shared_ptr<Loop> loop_;
  Worker worker_;
};

}  // namespace efm::host
