#pragma once

#include <functional>
#include <memory>
#include <string>

#include "host/loop/worker.h"
#include "host/net/ip_address.h"

namespace efm::host {

// Keeps the clients of a virtual IP from waiting for a host that no longer has it. While this host has the address,
// it lists the connections for the next holder, and tickles those of earlier ones. It has a thread of its own, so that
// a long list never delays the address's release. No method blocks. Failures are logged.
class Tickler {
 public:
  // A connection that is younger than this may be in no list yet.
  static constexpr Duration listing_period{500};

  // Gets the text of encode_connections() on the tickler's thread: after each change, now and then without one, and
  // for the last time after the release.
  using Listener = std::function<void(std::string list, bool is_last)>;

  Tickler(const IpAddress& address, Listener listener);
  ~Tickler();

  // The neighbours must have been told of the address, since their answers are to come here.
  void set_held(bool is_held);
  // An earlier holder's connections. They are tickled a few times, for as long as this host has the address.
  void wake(std::string list);

 private:
  class Loop;
  std::shared_ptr<Loop> loop_;
  Worker worker_;
};

}  // namespace efm::host
