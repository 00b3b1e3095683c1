/* The lease against an election, and a tie. Node 0 is the primary, and any message may be delayed for ever.
 * Time counts down: a promise, and the shorter grant that rests on it, lose one unit at each tick.
 * The one assumption about speed is that the primary's agent suspends its server within the difference. */

#ifndef VOTERS
#define VOTERS 3
#endif
#define PROMISE 3
#define GRANT 2
#define HALF ((VOTERS + 1) / 2)

mtype = { running, suspended, down };

byte promise[VOTERS];  /* What is left of each voter's promise, */
byte travelling[VOTERS];  /* of its grant that is on the way, */
byte grant[VOTERS];  /* and of the one that the primary has. */
bool knows[VOTERS];  /* Its record shows the revocation. */
bool released[VOTERS];  /* It has said that its promises are over. */
byte releasers;
bool revoked, promoted;
bool primary_was_reset, rival_was_reset;

mtype server = running;
bool has_lease;
bool marked;  /* Its data directory would start as a standby. */
bool stop_is_proved;

hidden byte i, votes;

/* The primary's own vote always counts. */
inline count_grants() {
  votes = 1;
  for (i : 1 .. VOTERS - 1) {
    votes = votes + (grant[i] > 0 -> 1 : 0)
  }
  has_lease = votes >= HALF
}

inline tick() {
  for (i : 1 .. VOTERS - 1) {
    promise[i] = (promise[i] > 0 -> promise[i] - 1 : 0);
    travelling[i] = (travelling[i] > 0 -> travelling[i] - 1 : 0);
    grant[i] = (grant[i] > 0 -> grant[i] - 1 : 0)
  }
  count_grants()
}

inline forget_grants() {
  for (i : 1 .. VOTERS - 1) {
    grant[i] = 0
  }
  count_grants()
}

proctype voter(byte self) {
end:
  do
#ifdef RENEW_AFTER_REVOCATION
  :: d_step { promise[self] = PROMISE; travelling[self] = GRANT }
#else
  :: d_step { !knows[self] -> promise[self] = PROMISE; travelling[self] = GRANT }
#endif
  :: d_step { travelling[self] > grant[self] -> grant[self] = travelling[self]; count_grants() }
  :: d_step { revoked && !knows[self] -> knows[self] = true }
  :: d_step { knows[self] && promise[self] == 0 && !released[self] -> released[self] = true; releasers++ }
  od
}

/* The primary's agent. Its record says whether it is deposed. */
proctype keeper() {
end:
  do
  :: d_step { revoked && !knows[0] -> knows[0] = true }
#ifdef SUSPEND_WITHOUT_MARK
  :: d_step { server == running && !has_lease -> server = suspended }
#else
  :: d_step { server == running && !has_lease -> server = suspended; marked = true }
#endif
  /* It wakes the server, or starts one that it has killed. */
#ifdef WAKE_WITHOUT_LEASE
  :: d_step { server != running && !knows[0] -> server = running; marked = false }
#else
  :: d_step { server != running && !knows[0] && has_lease -> server = running; marked = false }
#endif
  /* A suspension may be overdue at any moment, which covers every limit. */
  :: (server == running && knows[0]) || server == suspended ->
#ifdef WAKE_TO_STOP
     server = running;
#endif
     d_step { server = down; marked = true }
#ifdef SUSPENSION_AS_PROOF
  :: d_step { server == suspended -> stop_is_proved = true }
#endif
  :: d_step { knows[0] && server == down && marked -> stop_is_proved = true }
  /* The agent dies, and a new one finds only the record, the mark and the processes. */
  :: d_step { server != running -> forget_grants() }
  od
}

init {
  byte node;
  atomic {
    /* The server runs on a lease that node 1 and the next ones have just renewed. */
    for (node : 1 .. VOTERS - 1) {
      promise[node] = (node < HALF -> PROMISE : 0);
      grant[node] = (node < HALF -> GRANT : 0);
      run voter(node)
    }
    has_lease = true;
    run keeper()
  }
  do
  :: d_step { has_lease || server != running || primary_was_reset -> tick() }
  /* Without the commit guard, a server commits whenever it runs. With it, whenever it has the lease. */
  :: d_step { promoted && !primary_was_reset -> assert(server != running && (stop_is_proved || !has_lease)) }
  /* A suspended server dies, and a service manager starts it again. */
  :: d_step { server == suspended -> server = (marked -> down : running) }
  :: revoked = true
  :: d_step { revoked && stop_is_proved -> promoted = true }
  :: d_step { 2 * releasers > VOTERS -> promoted = true }
  /* In a tie each half resets the other. A half that has been reset does nothing more. */
  :: d_step { !rival_was_reset -> primary_was_reset = true }
  :: d_step { !primary_was_reset -> rival_was_reset = true }
#ifdef TIE_WITHOUT_RESET
  :: d_step { 2 * releasers == VOTERS && !rival_was_reset -> promoted = true }
#else
  :: d_step { 2 * releasers == VOTERS && !rival_was_reset && primary_was_reset -> promoted = true }
#endif
  od
}
