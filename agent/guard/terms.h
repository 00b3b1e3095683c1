// What the agents tell the guard, and the file in which it outlives a restart.
#pragma once

#include <postgres.h>

enum {
  GUARD_FORMAT = 1,  // The first number of a visit, of the state and of the file.
  GUARD_MAX_VOTERS = 7,
};

typedef enum GuardMode {
  GUARD_UNARMED,  // No agent has ever given terms.
  GUARD_WAIVED,   // Commits pass.
  GUARD_LEASE,    // Commits wait while there is no lease.
  GUARD_DEPOSED,  // Commits end their connections.
} GuardMode;

typedef struct GuardTerms {
  uint64 cluster;
  uint64 generation;  // Of the cluster's record. A later generation is newer, whatever its version.
  uint64 version;
  uint64 epoch;
  uint64 mode;
  uint64 needed;  // How many of the voters must grant the lease.
  uint64 voter_count;
  uint64 voters[GUARD_MAX_VOTERS];
} GuardTerms;

typedef struct GuardVisit {
  GuardTerms terms;
  uint64 visitor;
  uint64 is_local;  // The node's own agent grants a whole lease, not one vote.
  uint64 is_owner;  // The record gives this server the primary role.
  uint64 start;     // With `since`: a reading of this server's clock, which the visitor got earlier.
  uint64 since;
  uint64 length;
} GuardVisit;

// "FORMAT CLUSTER GENERATION VERSION EPOCH MODE NEEDED COUNT VOTER... VISITOR IS_LOCAL IS_OWNER START SINCE LENGTH".
// False if it is malformed.
bool efm_parse_visit(const char* text, GuardVisit* visit);

// The same from FORMAT to the last VOTER, and a line end.
bool efm_parse_terms(const char* text, GuardTerms* terms);

bool efm_have_same_voters(const GuardTerms* one, const GuardTerms* other);

// A file that cannot be read arms the guard.
GuardTerms efm_load_terms(void);

// False, with errno set, if they may not be on disk.
bool efm_save_terms(const GuardTerms* terms);
