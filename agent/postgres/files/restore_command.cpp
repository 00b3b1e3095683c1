#include "postgres/files/restore_command.h"

#include "core/base/text.h"

namespace efm::postgres {
namespace {

// Prefixes, so that the command needs no quoting and any later agent finds it again.
constexpr std::string_view interruptible_prefix = ": efm-agent; trap 'exit 1' USR1; trap '[ $? = 0 ] || exit 1' EXIT; ";
constexpr std::string_view switched_off_prefix = ": efm-agent; exit 1; ";

}  // namespace

std::string interruptible(const std::string& command) {
  return command.empty() ? command : std::string(interruptible_prefix) + command;
}

bool is_interruptible(std::string_view shell_title) {
  return contains(shell_title, interruptible_prefix);
}

std::string switched_off(const std::string& command) {
  return std::string(switched_off_prefix) + command;
}

std::string own_restore_command(const std::string& setting) {
  for (const std::string_view prefix : {interruptible_prefix, switched_off_prefix}) {
    if (setting.starts_with(prefix)) {
      return setting.substr(prefix.size());
    }
  }
  return setting;
}

}  // namespace efm::postgres
