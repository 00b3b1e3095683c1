#include "postgres/files/postmaster_files.h"

#include <algorithm>
#include <map>

#include "core/base/text.h"
#include "host/text.h"

namespace efm::postgres {

PidFile parse_pid_file(std::string_view text) {
  enum Line { pid, data_directory, start_time, port, socket_directory, listen_address, shared_memory, status, count };
  std::vector<std::string_view> lines = split_at('\n', text);
  lines.resize(count);

  const std::map<std::string_view, PostmasterStatus> statuses{{"ready", PostmasterStatus::ready},
                                                              {"standby", PostmasterStatus::standby},
                                                              {"stopping", PostmasterStatus::stopping}};
  const auto known = statuses.find(host::trim(lines[status]));
  // A server in single-user mode writes its process id with a minus sign.
  const std::string_view digits = lines[pid].substr(lines[pid].starts_with('-') ? 1 : 0);
  return {.pid = std::max(to_number<pid_t>(digits).value_or(0), 0),
          .start_time = to_number<std::int64_t>(lines[start_time]).value_or(0),
          .port = to_number<std::uint16_t>(lines[port]).value_or(0),
          .socket_directory = std::string(lines[socket_directory]),
          .status = known == statuses.end() ? PostmasterStatus::starting : known->second};
}

LastRun parse_options_file(std::string_view text) {
  // Each argument stands between double quotes, and nothing in it is escaped.
  constexpr std::string_view separator = "\" \"";
  text = host::trim(text);
  const std::size_t first = text.find(" \"");
  LastRun run{.program = text.substr(0, first)};
  if (first == std::string_view::npos || !text.ends_with('"')) {
    return run;
  }
  std::string_view rest = text.substr(first + 2, text.size() - first - 3);
  for (bool is_directory = false; !rest.empty();) {
    const std::string_view word = rest.substr(0, rest.find(separator));
    rest.remove_prefix(std::min(rest.size(), word.size() + separator.size()));
    if (word == temporary_options_follow) {
      break;
    }
    if (!is_directory && !word.starts_with("-D")) {
      run.options.emplace_back(word);
    }
    is_directory = word == "-D";
  }
  return run;
}

std::string quote_for_shell(const std::vector<std::string>& words) {
  std::string text;
  for (const std::string& word : words) {
    text += text.empty() ? "'" : " '";
    for (const char character : word) {
      text += character == '\'' ? std::string("'\\''") : std::string(1, character);
    }
    text += '\'';
  }
  return text;
}

}  // namespace efm::postgres
