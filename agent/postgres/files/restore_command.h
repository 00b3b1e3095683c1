// The forms that restore_command takes while the primary changes. A command that is killed, or that exits with more
// than 125 as ssh does, makes PostgreSQL shut down. So one that hangs can be ended only if its shell was told how.
#pragma once

#include <string>

namespace efm::postgres {

// Its shell exits with 1, which means "no such file", after any failure and after SIGUSR1.
std::string interruptible(const std::string& command);
bool is_interruptible(std::string_view shell_title);

// It fails at once.
std::string switched_off(const std::string& command);

// Undoes either.
std::string own_restore_command(const std::string& setting);

}  // namespace efm::postgres
