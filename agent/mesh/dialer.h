#pragma once

#include <cstdint>
#include <functional>
#include <list>

#include "host/files/descriptor.h"
#include "host/loop/event_loop.h"
#include "mesh/contact.h"
#include "mesh/peer_addresses.h"

namespace efm::mesh {

// Makes TCP connections to one peer whenever one is wanted.
//
// Attempts overlap: a fresh one starts at every tick, so a healed network is found without waiting for TCP to resend,
// while the older ones live long enough for a slow route.
class Dialer {
 public:
  struct Callbacks {
    std::function<bool()> is_wanted;
    std::function<bool()> is_served;  // There is a working connection, whose handshake is done.
    std::function<void(host::Descriptor)> on_connected;
  };

  Dialer(host::EventLoop& loop, const host::IpAddress& source, PeerAddresses addresses, std::uint16_t port,
         Callbacks callbacks);

  std::uint16_t port() const { return port_; }
  const Contact& contact() const { return contact_; }

  // The peer has shown a sign of life.
  void hurry();
  // The peer and this node do not accept each other, which takes a person to mend.
  void hold_off();
  // The latest connection came to nothing.
  void note_failed_handshake(const std::string& how);

 private:
  struct Attempt {
    Attempt(host::EventLoop& loop, host::Descriptor connecting, const host::IpAddress& address);

    host::IpAddress target;
    host::Descriptor socket;
    host::Watch watch;
  };

  void tick();
  void start_attempt(const host::IpAddress& target);
  void finish_attempt(std::list<Attempt>::iterator attempt);
  void note_failed_attempt(const host::IpAddress& target, int error);
  void note_failure(const std::string& address, const std::string& how);

  host::EventLoop& loop_;
  Contact contact_;
  PeerAddresses addresses_;
  std::uint16_t port_;
  Callbacks callbacks_;
  std::list<Attempt> attempts_;             // Oldest first.
  std::optional<host::IpAddress> reached_;  // By the latest connection, which may outlive failed attempts.
  Instant last_rejection_ = Instant::min();
  host::Timer timer_;
};

}  // namespace efm::mesh
