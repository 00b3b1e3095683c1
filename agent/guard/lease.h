// The lease, in shared memory.
#pragma once

#include "guard/terms.h"

typedef enum GuardVerdict { GUARD_PASS, GUARD_WAIT, GUARD_END } GuardVerdict;

// For the postmaster, at each start and after each crash: there is no lease then.
void efm_request_memory(void);
void efm_create_memory(bool enabled);

void efm_set_enabled(bool enabled);

// Counts the times that the server was deposed, so that a waiter cannot sleep through one.
uint32 efm_depositions(void);

// What a commit does that began to wait at `depositions`. It takes no lock.
GuardVerdict efm_judge_commit(uint32 depositions);

void efm_receive_visit(const GuardVisit* visit);

// "FORMAT START CLOCK ENABLED MODE VERSION EPOCH REMAINING", with times in milliseconds. VERSION is the last saved.
char* efm_describe_state(void);
