#include "postgres/observe/server_log.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <ctime>

#include "core/base/text.h"
#include "host/files/files.h"
#include "host/process/process.h"
#include "host/text.h"
#include "postgres/files/configuration.h"

namespace efm::postgres {
namespace {

constexpr off_t max_log_tail_bytes = 64 * 1024;
constexpr std::size_t max_quoted_lines = 4;
constexpr std::size_t max_quoted_line_bytes = 300;
constexpr std::time_t max_log_age_seconds = 120;
constexpr Duration max_journal_time{1000};

// A rejected configuration file or a failed process is reported as LOG.
constexpr std::array<std::string_view, 10> signs_of_error{"PANIC",
                                                          "FATAL",
                                                          "ERROR",
                                                          "invalid value for",
                                                          "unrecognized configuration",
                                                          "syntax error in",
                                                          "contains errors",
                                                          "was terminated by",
                                                          "could not bind",
                                                          "not in this server's history"};
// These follow from a failure, or from what the agent does, and never cause one.
constexpr std::array<std::string_view, 3> signs_of_echo{"the database system is", "due to administrator command",
                                                        "terminating connection"};

struct LogTail {
  std::string source;
  std::string text;
  std::time_t changed = 0;
};

LogTail read_log_tail(const fs::path& path) {
  const host::Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC | O_NONBLOCK));
  struct stat status {};
  if (!file || ::fstat(file.get(), &status) != 0 || !S_ISREG(status.st_mode) ||
      status.st_mtime + max_log_age_seconds < std::time(nullptr)) {
    return {};
  }
  const off_t start = std::max<off_t>(status.st_size - max_log_tail_bytes, 0);
  std::string text(max_log_tail_bytes, '\0');
  text.resize(static_cast<std::size_t>(std::max<ssize_t>(::pread(file.get(), text.data(), text.size(), start), 0)));
  text.erase(0, start > 0 ? text.find('\n') + 1 : 0);
  return {path.string(), std::move(text), status.st_mtime};
}

// Newest first.
std::vector<LogTail> read_log_files(const Context& context, const fs::path& output) {
  const DataDirectory& directory = context.directory();
  std::vector<fs::path> paths;
  const std::string current = directory.read("current_logfiles").value_or("");
  for (const std::string_view line : split_at('\n', current)) {
    paths.push_back(directory.path() / line.substr(line.find(' ') + 1));
  }
  paths.push_back(output.empty() ? context.instance().postmaster.last_output() : output);
  const host::ActingAs acting(directory.owner());
  std::vector<LogTail> tails;
  std::ranges::transform(paths, std::back_inserter(tails), read_log_tail);
  std::ranges::stable_sort(tails, std::greater{}, &LogTail::changed);
  return tails;
}

LogTail read_journal(const Context& context) {
  const std::string& unit = context.settings().database.service_name;
  Parameters parameters = configured_parameters(context.directory());
  if (unit.empty() && !contains(to_lower(parameters["log_destination"]), "syslog")) {
    return {};
  }
  const std::string identifier = parameters.emplace("syslog_ident", "postgres").first->second;
  const host::Command command{.arguments = {"journalctl", "--quiet", "--no-pager", "--output=cat", "--lines=200",
                                            fmt::format("--since=-{}s", max_log_age_seconds),
                                            unit.empty() ? "--identifier=" + identifier : "--unit=" + unit}};
  return {"the journal", host::run(command, context.deadline(max_journal_time)).output};
}

std::string quote_lines(const std::vector<std::string_view>& lines) {
  std::string text;
  for (std::size_t index = lines.size() - std::min(lines.size(), max_quoted_lines); index < lines.size(); ++index) {
    text.append(text.empty() ? "" : " ").append(host::shorten(host::one_line(lines[index]), max_quoted_line_bytes));
  }
  return text;
}

std::string servers_words(const Context& context, const fs::path& output) {
  std::vector<LogTail> tails = read_log_files(context, output);
  tails.push_back(read_journal(context));
  for (const LogTail& tail : tails) {
    if (const std::string errors = last_errors_in(tail.text); !errors.empty()) {
      return fmt::format("{} says: {}", tail.source, errors);
    }
  }
  // The server may speak another language.
  for (const LogTail& tail : tails) {
    if (!tail.text.empty()) {
      return fmt::format("{} ends with: {}", tail.source, quote_lines(split_at('\n', tail.text)));
    }
  }
  return "the agent found no recent log of the server's that it can read";
}

}  // namespace

std::string last_errors_in(std::string_view log) {
  std::vector<std::string_view> errors;
  bool follows_error = false;
  for (const std::string_view line : split_at('\n', log)) {
    // What an earlier run said has no bearing on this one.
    if (contains(line, "starting PostgreSQL ")) {
      errors.clear();
    }
    std::size_t begin = follows_error ? line.find("DETAIL:") : std::string_view::npos;
    for (const std::string_view sign : signs_of_error) {
      begin = std::min(begin, line.find(sign));
    }
    follows_error = begin != std::string_view::npos &&
                    std::ranges::none_of(signs_of_echo, [&](std::string_view sign) { return contains(line, sign); });
    if (follows_error) {
      std::erase(errors, line.substr(begin));
      errors.push_back(line.substr(begin));
    }
  }
  return quote_lines(errors);
}

std::string with_servers_words(const Context& context, const std::string& failure, const fs::path& output) {
  try {
    return join_details(failure, servers_words(context, output));
  } catch (const std::runtime_error& error) {
    return fmt::format("{}; the server's log cannot be read: {}", failure, error.what());
  }
}

}  // namespace efm::postgres
