// How exactly half of the voters comes to go on alone, and how any minority does on force-quorum.
//
// 1. Each voter that hears just half claims that half. When all of its members claim the same, the one with the best
//    log leads. Any majority includes one of them, so that log holds all that was ever committed.
// 2. The halves take turns at resetting each other, the tie-breaker's first; see turns.h.
// 3. After a confirmed reset the leader has every member seal its replica. A seal proves that the member was alive
//    after that reset, which cannot be true of both halves. And the old generation is left without a majority.
// 4. The leader starts a new generation from its log, with the half as its voters.
//
// A host that has booted has no membership until it has been in a majority, so a node that was reset never shoots back.
#pragma once

#include <optional>
#include <string>

#include "core/cluster/view.h"
#include "core/model/effects.h"
#include "core/reset/reset_round.h"
#include "core/reset/turns.h"

namespace efm::core {

class Tie {
 public:
  Tie(RunId run, FailoverCheck can_fail_over) : tickets_{run}, turns_{can_fail_over} {}

  Tickets& tickets() { return tickets_; }
  void force(RequestId id, Instant now, Effects& effects);

  // `own` is part of this node's report in the view.
  void decide(const View& view, ResetReport& own, Effects& effects);

 private:
  // The leader's.
  struct Attempt {
    Serials serials;
    LogEnd log;
    ResetRound round;
    Stopwatch since_first_down;
    Ticket sealing = 0;
    bool rolls_back = false;  // It resets nobody; see is_stranded().
  };

  struct Forcing {
    RequestId id{};
    Instant asked_at;
    std::optional<Generation> generation;  // The one to be left.
  };

  void tend_forcing(const View& view, ResetReport& own, Effects& effects);
  void update_claim(const View& view, ResetReport& own);
  std::string lead(const View& view, const TieClaim& claim, Effects& effects);
  std::string consider_attempt(const View& view, const TieClaim& claim);
  std::string follow_shots(const View& view, const TieClaim& claim, Effects& effects);
  std::string recover_when_sealed(const View& view, const TieClaim& claim);
  bool await_recovery(const View& view, Effects& effects);
  void note_shots(const View& view, const NodeName& leader, ResetReport& own);
  void tend_seal(const View& view, const NodeName& leader, const ResetReport& own, Effects& effects);

  Tickets tickets_;
  Wakefulness wakefulness_;
  std::optional<Forcing> forcing_;

  Turns turns_;
  Generation shots_generation_ = 0;
  Instant shots_end_at_ = Instant::min();
  std::optional<Attempt> attempt_;

  // Once this is set there is no way back: the disk may hold it already.
  std::optional<RecordRecovery> recovery_;
  Event recovery_event_;
  Instant repeat_recovery_at_ = Instant::min();
  Instant repeat_seal_at_ = Instant::min();
};

// The member that leads the half which this node claims; empty unless all of its members claim the same.
NodeName tie_leader(const View& view);

}  // namespace efm::core
