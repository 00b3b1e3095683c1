#include "efmctl/output/console.h"

#include <termios.h>
#include <unistd.h>

#include <istream>
#include <ostream>

#include "config/syntax/text.h"
#include "core/base/text.h"
#include "host/text.h"

namespace efm::ctl {
namespace {

void write_lines(std::ostream& stream, std::string_view text) {
  if (!text.empty()) {
    stream << host::printable(text) << (text.ends_with('\n') ? "" : "\n") << std::flush;
  }
}

std::optional<std::string> read_answer(const Console& console, std::string_view question) {
  console.err << question << ' ' << std::flush;
  std::string answer;
  if (!std::getline(console.in, answer)) {
    return std::nullopt;
  }
  if (answer.ends_with('\r')) {
    answer.pop_back();
  }
  return answer;
}

}  // namespace

void Console::say(std::string_view text) const {
  write_lines(out, text);
}

void Console::complain(std::string_view text) const {
  write_lines(err, text);
}

void Console::report(const config::Diagnostics& diagnostics) const {
  for (const config::Diagnostic& warning : diagnostics.warnings) {
    complain("warning: " + to_string(warning));
  }
  for (const config::Diagnostic& error : diagnostics.errors) {
    complain("error: " + to_string(error));
  }
}

bool Console::confirm(std::string_view question) const {
  const std::string answer = read_answer(*this, host::one_line(question) + " [y/N]").value_or("");
  const std::string word = to_lower(config::trim_blanks(answer));
  return word == "y" || word == "yes";
}

std::optional<std::string> Console::ask_secret(std::string_view question) const {
  termios echoing{};
  const bool can_hide = in_is_terminal && tcgetattr(STDIN_FILENO, &echoing) == 0;
  if (can_hide) {
    termios silent = echoing;
    silent.c_lflag &= ~static_cast<tcflag_t>(ECHO);
    tcsetattr(STDIN_FILENO, TCSANOW, &silent);
  }
  std::optional<std::string> answer = read_answer(*this, question);
  if (can_hide) {
    tcsetattr(STDIN_FILENO, TCSANOW, &echoing);
  }
  err << '\n';
  return answer;
}

}  // namespace efm::ctl
