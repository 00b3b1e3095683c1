#include "readiness/command_checks.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>

#include "core/base/text.h"
#include "host/files/files.h"
#include "host/text.h"
#include "postgres/files/restore_command.h"
#include "readiness/host_checks.h"

namespace efm::readiness {
namespace {

// The shell's own words that are not programs as well.
constexpr std::string_view shell_words =
    ". : ! alias case cd command eval exec exit export for if read return set source time trap type ulimit umask unset "
    "until wait while";

// Takes the next word off `rest`, and drops its quotes. Empty if the shell or the server would make more of it.
std::optional<std::string> take_literal_word(std::string_view& rest) {
  rest = host::trim(rest);
  std::string word;
  char open_quote = 0;
  for (; !rest.empty() && (open_quote != 0 || (rest.front() != ' ' && rest.front() != '\t')); rest.remove_prefix(1)) {
    const char letter = rest.front();
    if (letter == open_quote) {
      open_quote = 0;
    } else if (open_quote == 0 && (letter == '"' || letter == '\'')) {
      open_quote = letter;
    } else {
      word += letter;
    }
  }
  const bool is_literal = open_quote == 0 && word.find_first_of("`$\\~*?[{(<>&%#") == std::string::npos;
  return is_literal ? std::optional{word} : std::nullopt;
}

// The server's children inherit it. Empty if the kernel does not tell.
std::string servers_path(const postgres::Context& context) {
  constexpr std::string_view name = "PATH=";
  const std::string environment =
      context.directory().read(fmt::format("/proc/{}/environ", context.require_postmaster().process.pid)).value_or("");
  for (const std::string_view entry : split_at('\0', environment)) {
    if (entry.starts_with(name)) {
      return std::string{entry.substr(name.size())};
    }
  }
  return {};
}

}  // namespace

std::string leading_program(std::string_view command) {
  // After these, something else decides the exit status.
  if (command.find_first_of(";|\n") != std::string_view::npos) {
    return {};
  }
  std::optional<std::string> word = take_literal_word(command);
  while (word && contains(*word, "=") && !word->starts_with("PATH=")) {
    word = take_literal_word(command);
  }
  const bool is_program = word && !contains(*word, "=") && std::ranges::count(split_at(' ', shell_words), *word) == 0;
  return is_program ? *word : "";
}

void check_commands(const Subject& subject, const postgres::Context& context, const ServerSettings& server,
                    Concerns& concerns) {
  const auto examine = [&](const std::string& name, std::string_view harm, core::Concern concern) {
    const std::filesystem::path program = leading_program(postgres::own_restore_command(server.next(name)));
    const std::string folders = program.empty() ? "" : servers_path(context);
    if (program.empty() || (folders.empty() && !program.has_parent_path())) {
      return;
    }
    const host::ActingAs acting{context.directory().owner()};
    const auto reason =
        why_not_runnable(program.has_parent_path() ? context.directory().path() / program : program, folders);
    if (reason) {
      concern.check = check::commands;
      concern.node = subject.self();
      concern.cause = fmt::format("The {} of {} cannot run {}: {} {}", name, subject.self(), program.string(),
                                  quote(*reason), harm);
      concern.cure = "Install that program for the server's user, or correct the setting and reload.";
      concerns.push_back(std::move(concern));
    }
  };
  examine("restore_command", "As a standby, the server would shut down as soon as it is not streaming.",
          {.spoils_promotion = true, .spoils_return = true});
  examine("recovery_end_command", "The server would shut down at its promotion.", {.spoils_promotion = true});
  if (server.in_force("archive_mode") != "off") {
    examine("archive_command", "As the primary, the server would archive no WAL.", {});
  }
  if (!server.next("recovery_end_command").empty()) {
    concerns.push_back({.check = check::commands,
                        .node = subject.self(),
                        .cause = fmt::format("A promotion of {} waits for its recovery_end_command.", subject.self()),
                        .cure = "Move work that may take long to script.post.promotion.",
                        .is_advice = true});
  }
}

}  // namespace efm::readiness
