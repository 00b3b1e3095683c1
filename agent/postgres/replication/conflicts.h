// Ends the queries that hold a standby's replay back.
#pragma once

#include "postgres/observe/recovery.h"

namespace efm::postgres {

// For a standby that is about to take the role. A short query ends by itself within this time.
inline constexpr Duration candidates_query_grace{50};

// It sends signals, so db.user needs no pg_signal_backend. Lowering max_standby_streaming_delay would not do: the
// startup process reads no settings while it waits.
class ConflictBreaker {
 public:
  ConflictBreaker(const Context& context, Duration grace);

  // For each round of a loop that waits for replay.
  void attend(const Recovery& recovery);

 private:
  const Context& context_;
  StallTimer grace_;
  Pacer pacer_;
  std::size_t batch_ = 1;
};

core::TaskResult carry_out(const Context& context, const core::task::HastenReplay& task);

}  // namespace efm::postgres
