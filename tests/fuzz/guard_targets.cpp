// What the commit guard reads inside the server: the agents' visits, and its own file.
#include "fuzz/target.h"

extern "C" {
#include "guard/terms.h"
}

namespace efm::fuzz {
namespace {

void check_terms(const GuardTerms& terms) {
  require(terms.mode >= GUARD_WAIVED && terms.mode <= GUARD_DEPOSED, "no text disarms the guard");
  require(terms.voter_count <= GUARD_MAX_VOTERS, "the voters fit");
}

bool read_visit(std::string_view input) {
  GuardVisit visit;
  if (!efm_parse_visit(std::string(input).c_str(), &visit)) {
    return false;
  }
  check_terms(visit.terms);
  return true;
}

bool read_terms_file(std::string_view input) {
  GuardTerms terms;
  if (!efm_parse_terms(std::string(input).c_str(), &terms)) {
    return false;
  }
  check_terms(terms);
  return true;
}

}  // namespace

Targets guard_targets() {
  return {{"guard_visit", read_visit, {"1 99 0 41 3 2 1 2 11 12 11 0 1 77 1000 5000"}},
          {"guard_terms", read_terms_file, {"1 99 0 41 3 2 1 2 11 12\n"}}};
}

}  // namespace efm::fuzz
