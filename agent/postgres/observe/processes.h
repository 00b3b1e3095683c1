// The processes of one server, as /proc shows them. Nothing here waits for the server's disk.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "host/process/account.h"

namespace efm::postgres {

// A folder, by whatever path it is reached and whether or not it can be read.
struct FolderId {
  std::uint64_t device = 0;
  std::uint64_t inode = 0;

  bool operator==(const FolderId&) const = default;
};

std::optional<FolderId> identify_folder(const std::filesystem::path& path);

struct Process {
  pid_t pid = 0;
  pid_t parent = 0;
  std::uint64_t start_ticks = 0;  // With `pid`, it names the process for good.
  std::uint64_t cpu_ticks = 0;
  bool is_postgres = false;
  bool is_asleep = false;  // It waits for something other than a disk.
  bool is_frozen = false;
  bool is_doomed = false;  // It is killed or exiting, and runs no more of its own code.
  bool has_exited = false;

  // Empty if there is no such process.
  static std::optional<Process> read(pid_t pid);

  // Its arguments, or the title that has replaced them.
  std::string title() const;
  // `kind` is the word by which PostgreSQL titles a child, such as "walsender".
  bool is_kind(std::string_view kind) const;
  // Every process of a server works in its data directory. Empty if the kernel does not tell us.
  std::optional<FolderId> working_folder(const std::optional<host::Account>& owner) const;
  std::int64_t start_time() const;

  // Does nothing if the process is gone, also when another has its id.
  void signal(int number) const;
};

// Which processes belong to a server.
struct Family {
  std::vector<FolderId> folders;  // Its data directory, and the one it had if that was moved or deleted.
  std::optional<Process> postmaster;
  std::optional<host::Account> owner;

  // Oldest first. It includes the orphans of a dead postmaster and what the server runs, such as archive_command.
  std::vector<Process> members() const;
  // Sends SIGQUIT, and soon SIGKILL. On return no member can run again, though the kernel may need seconds more to free
  // their memory. It gives the number of processes that were not dying already.
  std::size_t kill() const;
  // kill(), and a short wait until they are gone, because PostgreSQL does not start while its shared memory is in use.
  void end() const;
  // Sends SIGSTOP, to the postmaster first. It gives the number of processes.
  std::size_t suspend() const;
  // Sends SIGCONT, to the postmaster last, so that a server which looks awake is.
  void wake() const;
};

}  // namespace efm::postgres
