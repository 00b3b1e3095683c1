// An agent's connection to the commit guard in one server.
#pragma once

#include <memory>
#include <optional>
#include <string_view>

#include "config/settings.h"
#include "core/model/guard.h"
#include "host/loop/deadline.h"

namespace efm::postgres {

// Reads efm_guard.state. None if it is empty, or in a format that this version does not know.
std::optional<core::GuardState> parse_guard_state(std::string_view text);

// For one thread at a time. It keeps its connection, because commits that wait may fill the server and hold locks
// that keep new ones out. After a reload, make a new one.
class GuardConnection {
 public:
  // It does not block.
  explicit GuardConnection(const config::Settings& settings);
  ~GuardConnection();

  // It returns by the deadline and does not throw.
  core::GuardResult renew(const core::GuardRenewal& renewal, const host::Deadline& deadline);

 private:
  class Session;

  std::unique_ptr<Session> session_;
};

}  // namespace efm::postgres
