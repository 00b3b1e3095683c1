// Where the agent's loop leaves a snapshot for the HTTP thread. However many requests come, the loop is asked for
// only one snapshot at a time, and for none while the last one is current.
#pragma once

#include <condition_variable>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>

#include "core/model/snapshot.h"

namespace efm::http {

class Board {
 public:
  static constexpr Duration max_age{500};
  // How long a reader waits for the loop. It is below the time that load balancers give a check by default.
  static constexpr Duration patience{1000};

  // `wake` has the loop decide soon. It is called on the reader's thread.
  explicit Board(std::function<void()> wake) : wake_{std::move(wake)} {}

  // For the loop, after each decision. The lease, if the snapshot shows one, lasts at least until `next_decision`.
  bool is_wanted() const;
  void post(core::Snapshot snapshot, Instant next_decision);
  // After a decision for which no snapshot was wanted.
  void expire();

  // A snapshot that holds at this moment, or null if the loop does not answer.
  std::shared_ptr<const core::Snapshot> read();

 private:
  const std::function<void()> wake_;
  mutable std::mutex mutex_;
  std::condition_variable posted_;
  std::shared_ptr<const core::Snapshot> snapshot_;
  Instant current_until_ = Instant::min();
  std::optional<Instant> wanted_since_;
};

}  // namespace efm::http
