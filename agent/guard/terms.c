#include "guard/terms.h"

#include <fcntl.h>
#include <lib/stringinfo.h>
#include <storage/fd.h>
#include <unistd.h>

// In the data directory. Backups and pg_rewind skip names that begin with pgsql_tmp.
#define TERMS_FILE "efm_guard.terms"
#define TERMS_DRAFT "pgsql_tmp.efm_guard"

enum { MAX_TERMS_BYTES = 512 };

bool efm_have_same_voters(const GuardTerms* one, const GuardTerms* other) {
  return one->cluster == other->cluster && one->needed == other->needed && one->voter_count == other->voter_count &&
         memcmp(one->voters, other->voters, one->voter_count * sizeof(uint64)) == 0;
}

GuardTerms efm_load_terms(void) {
  GuardTerms terms = {0};
  char content[MAX_TERMS_BYTES] = {0};
  const int file = open(TERMS_FILE, O_RDONLY | O_CLOEXEC);
  if (file < 0 && errno == ENOENT) {
    return terms;
  }
  const bool is_valid = file >= 0 && read(file, content, sizeof content - 1) > 0 && efm_parse_terms(content, &terms);
  if (file >= 0) {
    close(file);
  }
  if (!is_valid) {
    ereport(LOG, errmsg("efm_guard: cannot read \"%s\"; commits wait until an agent renews it", TERMS_FILE));
    return (GuardTerms){.mode = GUARD_LEASE, .needed = 1};
  }
  return terms;
}

bool efm_save_terms(const GuardTerms* terms) {
  StringInfoData text;
  initStringInfo(&text);
  appendStringInfo(&text, "%d %lu %lu %lu %lu %lu %lu %lu", GUARD_FORMAT, terms->cluster, terms->generation,
                   terms->version, terms->epoch, terms->mode, terms->needed, terms->voter_count);
  for (uint64 i = 0; i < terms->voter_count; ++i) {
    appendStringInfo(&text, " %lu", terms->voters[i]);
  }
  appendStringInfoChar(&text, '\n');

  const int file = OpenTransientFile(TERMS_DRAFT, O_WRONLY | O_CREAT | O_TRUNC);
  if (file < 0) {
    return false;
  }
  errno = ENOSPC;  // A short write sets none.
  const bool is_written = write(file, text.data, text.len) == text.len;
  return CloseTransientFile(file) == 0 && is_written && durable_rename(TERMS_DRAFT, TERMS_FILE, DEBUG1) == 0;
}
