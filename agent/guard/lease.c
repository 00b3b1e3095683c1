#include "guard/lease.h"

#include <access/xlog.h>
#include <port/atomics.h>
#include <storage/lwlock.h>
#include <storage/shmem.h>
#include <time.h>

#define GUARD_NAME "efm_guard"
#define FOR_EVER PG_UINT64_MAX

enum { MAX_SHOWN_REMAINDER_MS = 3600 * 1000 };

typedef struct SharedLease {
  // All that a commit reads.
  pg_atomic_uint64 end;
  pg_atomic_uint32 enabled;
  pg_atomic_uint32 is_deposed;
  pg_atomic_uint32 depositions;

  LWLock* file_lock;  // Held while the terms are saved. Nobody waits for it, so a slow disk delays one visit only.
  LWLock* lock;       // For the rest.
  uint64 start;       // Random, so that a grant for an earlier start or another server gives nothing.
  GuardTerms terms;
  bool is_confirmed;       // An agent has given the terms since this start.
  uint64 changes;          // How often the terms have changed,
  uint64 saved_changes;    // and how many of those changes are on disk.
  uint64 durable_version;  // The newest version whose terms would outlive a restart.
  uint64 local_grant;
  uint64 grants[GUARD_MAX_VOTERS];  // In the order of terms.voters.
} SharedLease;

static SharedLease* shared;

static uint64 now_ms(void) {
  struct timespec now;
  clock_gettime(CLOCK_BOOTTIME, &now);
  return (uint64)now.tv_sec * 1000 + (uint64)now.tv_nsec / 1000000;
}

static uint64 lease_end(void) {
  const GuardTerms* terms = &shared->terms;
  if (terms->mode == GUARD_UNARMED || terms->mode == GUARD_WAIVED) {
    return FOR_EVER;
  }
  if (terms->mode == GUARD_DEPOSED || !shared->is_confirmed) {
    return 0;
  }
  if (terms->needed == 0) {
    return FOR_EVER;
  }
  // The latest time that enough grants reach.
  uint64 end = shared->local_grant;
  for (uint64 i = 0; i < terms->voter_count; ++i) {
    uint64 reaching = 0;
    for (uint64 other = 0; other < terms->voter_count; ++other) {
      reaching += shared->grants[other] >= shared->grants[i] ? 1 : 0;
    }
    if (reaching >= terms->needed) {
      end = Max(end, shared->grants[i]);
    }
  }
  return end;
}

static void publish_lease(void) {
  // After a start, commits wait to hear whether the server is still deposed.
  const bool is_deposed = shared->terms.mode == GUARD_DEPOSED && shared->is_confirmed;
  if (pg_atomic_exchange_u32(&shared->is_deposed, is_deposed) == 0 && is_deposed) {
    pg_atomic_fetch_add_u32(&shared->depositions, 1);
  }
  pg_atomic_exchange_u64(&shared->end, lease_end());
}

void efm_request_memory(void) {
  RequestAddinShmemSpace(sizeof(SharedLease));
  RequestNamedLWLockTranche(GUARD_NAME, 2);
}

void efm_create_memory(bool enabled) {
  bool was_there = false;
  shared = ShmemInitStruct(GUARD_NAME, sizeof(SharedLease), &was_there);
  LWLockPadded* locks = GetNamedLWLockTranche(GUARD_NAME);
  *shared = (SharedLease){.file_lock = &locks[0].lock, .lock = &locks[1].lock, .terms = efm_load_terms()};
  shared->durable_version = shared->terms.version;
  if (!pg_strong_random(&shared->start, sizeof shared->start)) {
    ereport(FATAL, errmsg("efm_guard: cannot draw a random number"));
  }
  pg_atomic_init_u64(&shared->end, lease_end());
  pg_atomic_init_u32(&shared->enabled, enabled);
  pg_atomic_init_u32(&shared->is_deposed, 0);
  pg_atomic_init_u32(&shared->depositions, 0);
}

void efm_set_enabled(bool enabled) {
  if (shared != NULL) {
    pg_atomic_write_u32(&shared->enabled, enabled);
  }
}

uint32 efm_depositions(void) {
  return pg_atomic_read_u32(&shared->depositions);
}

GuardVerdict efm_judge_commit(uint32 depositions) {
  if (pg_atomic_read_u32(&shared->enabled) == 0) {
    return GUARD_PASS;
  }
  // The clock is read last, so that a process which was frozen in between does not judge by an old time.
  const uint64 end = pg_atomic_read_u64(&shared->end);
  pg_read_barrier();
  if (pg_atomic_read_u32(&shared->is_deposed) != 0 || efm_depositions() != depositions) {
    return GUARD_END;
  }
  return now_ms() < end ? GUARD_PASS : GUARD_WAIT;
}

static uint64* grant_of(uint64 voter) {
  for (uint64 i = 0; i < shared->terms.voter_count; ++i) {
    if (shared->terms.voters[i] == voter) {
      return &shared->grants[i];
    }
  }
  return NULL;
}

static bool is_current(const GuardVisit* visit) {
  const GuardTerms* offered = &visit->terms;
  const GuardTerms* held = &shared->terms;
  // Versions of two clusters cannot be compared, so only the node's own agent moves it to another.
  if (offered->cluster != held->cluster) {
    return visit->is_local || held->cluster == 0;
  }
  return offered->generation != held->generation ? offered->generation > held->generation
                                                 : offered->version >= held->version;
}

// A waiver covers a standby that the DBA promotes during a pause. It must not release a replaced primary's commits.
static GuardTerms terms_for_this_server(const GuardVisit* visit) {
  GuardTerms terms = visit->terms;
  const bool stays_waived = terms.mode == GUARD_WAIVED && shared->terms.mode <= GUARD_WAIVED;
  if (!visit->is_owner && !RecoveryInProgress() && !stays_waived) {
    terms.mode = GUARD_DEPOSED;
  }
  return terms;
}

static void adopt_terms(const GuardTerms* terms) {
  const bool is_change = terms->mode != shared->terms.mode || !efm_have_same_voters(terms, &shared->terms);
  // A primary saves a mere version too: one in between may have held a waiver, which must not count after a restart.
  if (is_change || (terms->version != shared->terms.version && !RecoveryInProgress())) {
    ++shared->changes;
  }
  if (is_change) {
    uint64 kept[GUARD_MAX_VOTERS] = {0};
    for (uint64 i = 0; i < terms->voter_count && terms->cluster == shared->terms.cluster; ++i) {
      const uint64* grant = grant_of(terms->voters[i]);
      kept[i] = grant != NULL ? *grant : 0;
    }
    for (int i = 0; i < GUARD_MAX_VOTERS; ++i) {
      shared->grants[i] = kept[i];
    }
    // The agent counted it on the old voters.
    shared->local_grant = 0;
  }
  shared->terms = *terms;
  shared->is_confirmed = true;
  if (shared->saved_changes == shared->changes) {
    shared->durable_version = terms->version;
  }
}

static void accept_grant(const GuardVisit* visit, bool has_current_terms) {
  if (visit->start != shared->start || visit->since > now_ms() || visit->terms.cluster != shared->terms.cluster) {
    return;
  }
  uint64* grant = visit->is_local ? (has_current_terms ? &shared->local_grant : NULL) : grant_of(visit->visitor);
  if (grant != NULL) {
    *grant = Max(*grant, visit->since + visit->length);
  }
}

// The terms hold though the disk is full; each visit tries again to save them.
static void save_changed_terms(void) {
  static uint64 lamented_changes;
  if (!LWLockConditionalAcquire(shared->file_lock, LW_EXCLUSIVE)) {
    return;
  }
  LWLockAcquire(shared->lock, LW_SHARED);
  const GuardTerms terms = shared->terms;
  const uint64 changes = shared->changes;
  const bool is_due = changes != shared->saved_changes;
  LWLockRelease(shared->lock);

  if (is_due && efm_save_terms(&terms)) {
    LWLockAcquire(shared->lock, LW_EXCLUSIVE);
    shared->saved_changes = changes;
    shared->durable_version = terms.version;
    LWLockRelease(shared->lock);
  } else if (is_due && lamented_changes != changes) {
    lamented_changes = changes;
    ereport(LOG, errmsg("efm_guard: cannot save its terms in the data directory: %m"));
  }
  LWLockRelease(shared->file_lock);
}

void efm_receive_visit(const GuardVisit* visit) {
  LWLockAcquire(shared->lock, LW_EXCLUSIVE);
  const bool has_current_terms = is_current(visit);
  if (has_current_terms) {
    const GuardTerms terms = terms_for_this_server(visit);
    adopt_terms(&terms);
  }
  accept_grant(visit, has_current_terms);
  publish_lease();
  LWLockRelease(shared->lock);
  save_changed_terms();
}

char* efm_describe_state(void) {
  LWLockAcquire(shared->lock, LW_SHARED);
  const GuardTerms terms = shared->terms;
  const uint64 version = shared->durable_version;
  const uint64 end = pg_atomic_read_u64(&shared->end);
  LWLockRelease(shared->lock);
  const uint64 now = now_ms();
  const uint64 remaining = end > now ? Min(end - now, MAX_SHOWN_REMAINDER_MS) : 0;
  return psprintf("%d %lu %lu %u %lu %lu %lu %lu", GUARD_FORMAT, shared->start, now,
                  pg_atomic_read_u32(&shared->enabled), terms.mode, version, terms.epoch, remaining);
}
