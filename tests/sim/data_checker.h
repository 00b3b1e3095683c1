// The promises about commits that only one server holds: those of a crashed primary, and of one promoted by hand.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "sim/host.h"

namespace efm::sim {

// Each call gives the promise that is broken, or nothing.
class DataChecker {
 public:
  explicit DataChecker(const Environment& environment) : environment_(environment) {}

  // `is_slip`: the primary worked on beside it, so the agents may take it for a diverged standby.
  void on_promotion_by_hand(const NodeName& node, bool is_slip);
  // The DBA has said that commits may be lost.
  void on_loss_accepted() { by_hand_.clear(); }

  std::string after_step(const core::Record& record);
  std::string on_writable(const Server& server, const core::Record& record);
  void on_commit(const Server& server, const Wal& acknowledged) { last_commit_ = {&server, acknowledged}; }

 private:
  struct Commit {
    const Server* server = nullptr;
    Wal wal;
  };

  struct Promotion {
    Time at{};
    bool is_known = false;  // Its agent has had the time to see it, and to tell the others.
  };

  bool is_attended(const Host& host) const;
  std::string check_rescue(const Server& server, const core::Record& record) const;

  const Environment& environment_;
  std::map<NodeName, Time> last_unattended_;
  std::map<NodeName, Promotion> by_hand_;
  std::optional<Commit> last_commit_;
  Time last_calm_{};  // When no operation was under way.
  Time checked_at_{};
};

}  // namespace efm::sim
