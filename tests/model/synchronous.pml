/* Changes of the synchronous set against an election, with two standbys. A set is a bit mask; 0 is asynchronous.
 * The primary's agent sees the record late, and the coordinator sees that agent's proof late. */

#define COMMITS 2
#define ORDERS 3
#define HAS(set, standby) (((set) >> (standby)) & 1)
#define REACHED(set, position) ((HAS(set, 0) && wal[0] >= position) || (HAS(set, 1) && wal[1] >= position))

byte written, acknowledged, wal[2];
byte in_force;

byte order, listed, holders;  /* The record. */
bool synchronous;

byte seen_order, seen_listed;  /* The primary's agent. */
byte carried_out;
byte proved, proved_at;
byte heard, heard_at;  /* The coordinator's copy of that proof. */

inline give_order(set) {
  order++;
  listed = set;
#ifdef UNLIST_AT_ONCE
  holders = set;
#else
  holders = (set == 0 -> 0 : holders | set);
#endif
  synchronous = synchronous && set != 0
}

inline elect(consulted) {
  assert(REACHED(consulted, acknowledged))
}

active proctype cluster() {
end:
  do
  :: d_step { written < COMMITS -> written++ }
  :: d_step { wal[0] < written -> wal[0]++ }
  :: d_step { wal[1] < written -> wal[1]++ }
  :: d_step { acknowledged < written && (in_force == 0 || REACHED(in_force, acknowledged + 1)) -> acknowledged++ }

  :: d_step { order < ORDERS -> give_order(0) }
  :: d_step { order < ORDERS -> give_order(1) }
  :: d_step { order < ORDERS -> give_order(2) }
  :: d_step { order < ORDERS -> give_order(3) }

  :: d_step { seen_order = order; seen_listed = listed }
  :: d_step { in_force = seen_listed; carried_out = seen_order }
  :: d_step { proved != carried_out -> proved = carried_out; proved_at = written }
  :: d_step { heard = proved; heard_at = proved_at }
#ifdef SETTLE_WITHOUT_CATCHING_UP
  :: d_step { heard == order && listed != 0 -> holders = listed; synchronous = true }
#else
  :: d_step { heard == order && REACHED(listed, heard_at) -> holders = listed; synchronous = true }
#endif

  /* An election may come at any moment, and hears the holders only. */
  :: d_step { synchronous -> elect(holders) }
  od
}
