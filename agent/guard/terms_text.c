// Reads the text of visits and terms. It calls nothing of the server, so it can be tested without one.
#include "guard/terms.h"

#include <ctype.h>

enum { MAX_GRANT_MS = 3600 * 1000 };

static bool read_number(const char** text, uint64* number) {
  char* end = NULL;
  if (!isdigit((unsigned char)**text)) {
    return false;
  }
  errno = 0;
  *number = strtoull(*text, &end, 10);
  *text = *end == ' ' ? end + 1 : end;
  return errno == 0;
}

static bool read_terms(const char** text, GuardTerms* terms) {
  uint64 format = 0;
  bool is_valid = read_number(text, &format) && format == GUARD_FORMAT && read_number(text, &terms->cluster) &&
                  read_number(text, &terms->generation) && read_number(text, &terms->version) &&
                  read_number(text, &terms->epoch) && read_number(text, &terms->mode) && terms->mode >= GUARD_WAIVED &&
                  terms->mode <= GUARD_DEPOSED && read_number(text, &terms->needed) &&
                  read_number(text, &terms->voter_count) && terms->voter_count <= GUARD_MAX_VOTERS;
  for (uint64 i = 0; is_valid && i < terms->voter_count; ++i) {
    is_valid = read_number(text, &terms->voters[i]);
  }
  return is_valid;
}

bool efm_parse_visit(const char* text, GuardVisit* visit) {
  *visit = (GuardVisit){0};
  return read_terms(&text, &visit->terms) && read_number(&text, &visit->visitor) &&
         read_number(&text, &visit->is_local) && read_number(&text, &visit->is_owner) &&
         read_number(&text, &visit->start) && read_number(&text, &visit->since) && read_number(&text, &visit->length) &&
         visit->length <= MAX_GRANT_MS && *text == '\0';
}

bool efm_parse_terms(const char* text, GuardTerms* terms) {
  *terms = (GuardTerms){0};
  return read_terms(&text, terms) && *text == '\n';
}
