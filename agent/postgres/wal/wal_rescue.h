// Carries the WAL that a crashed primary never sent from its pg_wal to a detached standby's.
//
// Nothing that the standby has received is ever written to. What is added counts only as far as PostgreSQL finds its
// records whole and linked, so a damaged or broken-off transfer leaves the standby no worse off.
#pragma once

#include <cstdint>
#include <functional>
#include <string>

#include "postgres/server.h"

namespace efm::postgres {

struct WalRequest {
  std::uint32_t timeline = 0;
  Lsn begin{};  // Of a page.
};

// Whole pages within one segment. It begins later than was asked where the primary had switched segments.
struct WalPiece {
  Lsn begin{};
  std::string bytes;  // Empty at the end of the WAL.
};

// Failures are exceptions.
class WalRescue {
 public:
  using Fetch = std::function<WalPiece(const WalRequest&)>;

  explicit WalRescue(const Server& server) : instance_(server.instance_) {}

  // On the old primary.
  WalPiece read(const WalRequest& request) const;

  // On the standby. `rescued` counts the bytes that it has gained, also if the transfer then breaks off.
  void receive(const Fetch& fetch, const std::stop_token& stop, std::uint64_t& rescued) const;

 private:
  std::shared_ptr<Instance> instance_;
};

}  // namespace efm::postgres
