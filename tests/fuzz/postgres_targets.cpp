// What PostgreSQL writes and shows.
#include "core/model/commit_rule.h"
#include "fuzz/target.h"
#include "postgres/client/guard_connection.h"
#include "postgres/files/conf_file.h"
#include "postgres/files/postmaster_files.h"
#include "postgres/wal/timeline.h"
#include "postgres/wal/wal_page.h"

namespace efm::fuzz {
namespace {

bool read_commit_rule(std::string_view input) {
  const core::CommitRule rule = core::parse_commit_rule(input);
  const core::CommitRule changed = core::parse_commit_rule(core::with_count(input, 7));
  // The parser relies on PostgreSQL to refuse an open quotation and a stray parenthesis.
  if (input.find_first_of("\"(") == std::string_view::npos || input.starts_with("ANY 2 (")) {
    require(changed.count == 7 && changed.names == rule.names, "another count leaves the names alone");
  }
  return !rule.names.empty();
}

bool read_conf_file(std::string_view input) {
  const postgres::Parameters parameters = postgres::parse_parameters(input);
  const std::string value(input.substr(0, input.find('\0')));
  postgres::Parameters expected = parameters;
  expected["name"] = value;
  require(postgres::parse_parameters(postgres::with_parameters(input, {{"name", value}})) == expected,
          "setting one parameter to any text changes no other");
  return !parameters.empty();
}

bool read_history(std::string_view input) {
  return is_accepted<std::runtime_error>([&] {
    const postgres::Lineage lineage = postgres::lineage_of(9, input, Lsn{0x5000000});
    require(lineage.back().end == Lsn{0x5000000}, "a lineage ends at the server's position");
    require(!postgres::find_fork(lineage, lineage), "a lineage does not fork from itself");
  });
}

bool read_postmaster_files(std::string_view input) {
  const postgres::PidFile pid_file = postgres::parse_pid_file(input);
  require(pid_file.pid >= 0, "the process id never names a process group");
  return !postgres::parse_options_file(input).options.empty() || pid_file.pid > 0;
}

bool read_guard_state(std::string_view input) {
  return postgres::parse_guard_state(input).has_value();
}

// The input is the beginning of a page at this address. The rest is unwritten.
constexpr std::uint64_t wal_page_address = 0x2000;

bool read_wal_page(std::string_view input) {
  std::string bytes(input);
  bytes.resize(postgres::wal_page_bytes);
  require(!postgres::parse_wal_page(std::string_view(bytes).substr(0, bytes.size() - 1), wal_page_address),
          "a page that is not whole is refused");
  const auto page = postgres::parse_wal_page(bytes, wal_page_address);
  if (!page) {
    return false;
  }
  require(!page->has_boundary_at(page->header_bytes - 8), "no record ends within the page's header");
  require(!page->has_boundary_at(bytes.size() - 1), "records are aligned");
  return true;
}

// A short header, the last five bytes of an earlier record, and the length of the next.
std::string wal_page_seed() {
  using namespace std::string_literals;
  return "\x10\xD1\1\0"s + "\1\0\0\0"s + "\0\x20\0\0\0\0\0\0"s + "\5\0\0\0\0\0\0\0"s + "tail.\0\0\0"s + "\x18\0\0\0"s;
}

}  // namespace

Targets postgres_targets() {
  return {{"standby_names", read_commit_rule, {R"(ANY 2 (a, "B ""c""", *))", "first 1(a)", "a, b"}},
          {"conf_file", read_conf_file, {"# Comment\nport 5432\nName = 'it''s \\101\\n' # why\n"}},
          {"timeline_history", read_history, {"1\t0/3000000\tno target\n\n# Comment\n2\t0/6000000\tagain\n"}},
          {"postmaster_files",
           read_postmaster_files,
           {"-2147483647\n/data\n1700000000\n5432\n/run\n*\n 1 2\nready   \n", R"(/bin/postgres "-D" "/data" "-i")"}},
          {"wal_page", read_wal_page, {wal_page_seed()}},
          {"guard_state", read_guard_state, {"1 77 1000 1 2 41 3 5000"}}};
}

}  // namespace efm::fuzz
