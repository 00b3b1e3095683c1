// Keeps a restore_command that hangs from holding recovery up.
#pragma once

#include "postgres/observe/recovery.h"

namespace efm::postgres {

// The change that makes the restore_command in force interruptible; none if it has been changed already.
Parameters archive_precaution(const Context& context, const Recovery& recovery);

// Puts the node's own restore_command back. A failure is only logged, since the changed one does no harm.
void release_archive(const Context& context);

class ArchiveWatch {
 public:
  enum class State {
    idle,
    fetching,   // The command runs, and has not used up its time.
    restarted,  // The command could be ended only with the server, which runs again.
  };

  enum class Restart { allowed, forbidden };

  // A command that shows no progress for `limit` is ended, and switched off until release_archive().
  ArchiveWatch(const Context& context, Duration limit, Restart restart = Restart::allowed);

  // For each round of a loop that waits for recovery.
  State attend(const Recovery& recovery);

 private:
  std::string progress_of(const std::vector<Process>& command);
  State give_up(const Recovery& recovery, const std::vector<Process>& command);

  const Context& context_;
  StallTimer timer_;
  Pacer pacer_;
  Restart restart_;
  State state_ = State::idle;
  std::uint64_t shell_start_ = 0;
  std::uint64_t most_cpu_ticks_ = 0;
  bool has_warned_ = false;
};

}  // namespace efm::postgres
