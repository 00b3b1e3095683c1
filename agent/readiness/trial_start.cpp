#include "readiness/trial_start.h"

#include <fmt/core.h>

#include "core/base/text.h"
#include "host/files/files.h"
#include "host/text.h"
#include "postgres/control/programs.h"
#include "readiness/memory_checks.h"
#include "readiness/subject.h"

namespace efm::readiness {
namespace {

constexpr Duration longest_trial_start = std::chrono::seconds{20};
constexpr unsigned first_version_with_memory_size = 15;

// A stand-in for the data directory, whose lock the server holds. It has none of the data, and links to the node's own
// files, which settings may name by relative paths. Base backups and pg_rewind skip a name that begins so.
class TrialDirectory {
 public:
  explicit TrialDirectory(const postgres::DataDirectory& real) : copy_{real.path() / "pgsql_tmp.efm", real.owner()} {}
  TrialDirectory(const TrialDirectory&) = delete;
  TrialDirectory& operator=(const TrialDirectory&) = delete;
  ~TrialDirectory() { remove(); }

  void fill(const postgres::DataDirectory& real, const std::string& auto_conf) const {
    remove();
    const host::ActingAs acting{real.owner()};
    host::make_directories(path() / "global");
    for (const std::string& name : real.list(".")) {
      const bool is_data = name == "base" || name == "global" || name.starts_with("pgsql_tmp") ||
                           (name.starts_with("pg_") && std::filesystem::is_directory(real.path() / name));
      if (!is_data && !name.starts_with("postmaster.") && name != "postgresql.auto.conf") {
        std::filesystem::create_symlink(real.path() / name, path() / name);
      }
    }
    std::filesystem::copy_file(real.path() / "global/pg_control", path() / "global/pg_control");
    copy_.write("postgresql.auto.conf", postgres::without_parameters(auto_conf, {{"primary_conninfo", ""}}));
  }

  const std::filesystem::path& path() const { return copy_.path(); }

 private:
  void remove() const {
    const host::ActingAs acting{copy_.owner()};
    std::error_code ignored;
    std::filesystem::remove_all(path(), ignored);
  }

  postgres::DataDirectory copy_;
};

}  // namespace

void try_start(const postgres::Context& context, const std::string& auto_conf) {
  const postgres::DataDirectory& directory = context.directory();
  TrialDirectory trial{directory};
  trial.fill(directory, auto_conf);
  const bool knows_size = to_number<unsigned>(directory.version()).value_or(0) >= first_version_with_memory_size;
  std::vector<std::string> arguments{"-C", knows_size ? "shared_memory_size" : "max_connections", "-D",
                                     directory.configuration_folder()};
  std::ranges::copy(directory.last_run().options, std::back_inserter(arguments));
  arguments.insert(arguments.end(), {"--data_directory=" + trial.path().string(), "--log_line_prefix=",
                                     "--log_min_messages=warning", "--log_error_verbosity=default"});
  host::Command command = postgres::postgres_command(context, "postgres", std::move(arguments));
  command.dies_with_agent = true;
  const host::ProcessResult result = host::run(command, context.deadline(longest_trial_start));
  if (!result.succeeded()) {
    std::string words =
        result.ending == host::Ending::exited && !result.errors.empty() ? result.errors : result.describe();
    const std::string stand_in = trial.path().string();
    for (std::size_t at = words.find(stand_in); at != std::string::npos; at = words.find(stand_in, at + 1)) {
      words.replace(at, stand_in.size(), directory.path().string());
    }
    throw std::runtime_error{fmt::format("The server would not start. PostgreSQL says: {}", quote(words))};
  }
  const std::uint64_t megabytes = knows_size ? to_number<std::uint64_t>(host::trim(result.output)).value_or(0) : 0;
  if (const std::uint64_t available = memory_and_swap_bytes() >> 20U; megabytes > available) {
    throw std::runtime_error{
        fmt::format("The server would not start: with shared_buffers and the limits it would take {} MB of shared "
                    "memory, and the host has {} MB of memory and swap.",
                    megabytes, available)};
  }
}

}  // namespace efm::readiness
