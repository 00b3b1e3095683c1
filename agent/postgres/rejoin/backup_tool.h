// Fills a clone from a backup, with the tool that script.clone names.
#pragma once

#include "host/process/process.h"
#include "postgres/rejoin/clone_checks.h"

namespace efm::postgres {

// It throws if the script cannot be run.
host::Command backup_tool_command(const Context& context, const ClonePlan& plan, const NodeName& source);

struct RestoredBackup {
  std::string misfit;           // Why it cannot follow the primary; empty if it can.
  std::string restore_command;  // The tool's own way to its archive.
};

// Leaves the backup in the staging folders, and its tablespaces in place. Whatever data the node still has is the
// tool's to reuse, and so is what an earlier attempt has left with script.clone.delta. It throws if the tool fails.
RestoredBackup restore_backup(const Context& context, const host::Command& command, const ClonePlan& plan,
                              const Source& primary);

// The last percentage in a line such as "restore file /x (8KB, 12.50%) checksum 9f", as a part of `total`.
std::optional<Progress> parse_percentage(std::string_view line, std::uint64_t total);

}  // namespace efm::postgres
