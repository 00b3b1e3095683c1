/* The lease against an election, and a tie. Node 0 is the primary, and any step may be delayed for ever.
 * Time counts down: a promise, and the shorter grant that rests on it, lose one unit at each tick. */

#ifndef VOTERS
#define VOTERS 3
#endif
#define PROMISE 3
#define GRANT 2
#define HALF ((VOTERS + 1) / 2)

byte promise[VOTERS];  /* What is left of each voter's promise, */
byte travelling[VOTERS];  /* of its grant that is on the way, */
byte grant[VOTERS];  /* and of the one that the primary has. */
bool knows[VOTERS];  /* Its record shows the revocation. */
bool released[VOTERS];  /* It has said that its promises are over. */
byte releasers;
bool revoked, promoted;
bool primary_was_reset, rival_was_reset;

inline tick() {
  for (i : 1 .. VOTERS - 1) {
    promise[i] = (promise[i] > 0 -> promise[i] - 1 : 0);
    travelling[i] = (travelling[i] > 0 -> travelling[i] - 1 : 0);
    grant[i] = (grant[i] > 0 -> grant[i] - 1 : 0)
  }
  i = 0
}

/* The primary's own vote always counts. */
inline try_to_commit() {
  for (i : 1 .. VOTERS - 1) {
    votes = votes + (grant[i] > 0 -> 1 : 0)
  }
  assert(!(promoted && votes + 1 >= HALF));
  votes = 0;
  i = 0
}

proctype voter(byte self) {
end:
  do
#ifdef RENEW_AFTER_REVOCATION
  :: d_step { promise[self] = PROMISE; travelling[self] = GRANT }
#else
  :: d_step { !knows[self] -> promise[self] = PROMISE; travelling[self] = GRANT }
#endif
  :: d_step { travelling[self] > grant[self] -> grant[self] = travelling[self] }
  :: d_step { revoked && !knows[self] -> knows[self] = true }
  :: d_step { knows[self] && promise[self] == 0 && !released[self] -> released[self] = true; releasers++ }
  od
}

init {
  byte i, votes;
  atomic { for (i : 1 .. VOTERS - 1) { run voter(i) }; i = 0 }
  do
  :: d_step { tick() }
  :: d_step { !primary_was_reset -> try_to_commit() }
  :: revoked = true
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
