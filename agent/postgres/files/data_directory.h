// The files of the data directory. All of them are handled with their owner's permissions.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

#include "host/process/account.h"
#include "postgres/files/conf_file.h"
#include "postgres/files/control_file.h"
#include "postgres/files/postmaster_files.h"
#include "postgres/wal/timeline.h"

namespace efm::postgres {

namespace fs = std::filesystem;

enum class StandbySignal {
  none,
  plain,
  mark,  // An agent wrote it to keep a primary from starting writable.
};

// Names are relative to the directory. Failures are exceptions; a missing file is none where the result can be empty.
class DataDirectory {
 public:
  DataDirectory(fs::path path, std::optional<host::Account> owner, fs::path config_dir = {})
      : path_(std::move(path)), owner_(std::move(owner)), config_dir_(std::move(config_dir)) {}

  const fs::path& path() const { return path_; }
  const std::optional<host::Account>& owner() const { return owner_; }
  // The folder that PostgreSQL takes as -D.
  const fs::path& configuration_folder() const { return config_dir_.empty() ? path_ : config_dir_; }

  std::optional<std::string> read(const fs::path& name) const;
  void write(const fs::path& name, std::string_view content) const;
  void remove(const fs::path& name) const;
  // Sorted.
  std::vector<std::string> list(const fs::path& folder) const;

  std::optional<ControlFile> control_if_exists() const;
  ControlFile control() const;
  std::optional<PidFile> pid_file() const;
  LastRun last_run() const;

  // postgresql.auto.conf.
  Parameters parameters() const;
  // False if they were set already. The caller keeps other threads out.
  bool set_parameters(const Parameters& changes) const;
  void reset_parameter(const std::string& name) const;

  StandbySignal standby_signal() const;
  // Leaves a standby.signal that is there already. It also overrides the settings that would end the recovery, which
  // mean nothing to a primary: removing standby.signal is all that it takes to remove the fence file.
  void mark() const;
  // Turns the fence file into a plain standby.signal, with no moment in which there is none, and clears away what a
  // former primary has left that would keep it from following.
  void make_standby() const;
  // A backup_label in a primary that was shut down cleanly belongs to some backup, and would misdirect the recovery.
  void retire_stray_label() const;

  // The postmaster heeds the request when it gets SIGUSR1.
  void request_promotion() const;
  void withdraw_promotion() const;

  // The major version, also while starts are blocked; empty if PG_VERSION is missing.
  std::string version() const;
  // Spoils PG_VERSION, which PostgreSQL checks first and which is the one file that pg_rewind leaves alone.
  void block_starts(const std::string& version) const;
  void allow_starts() const;
  bool are_starts_blocked() const;

  // The WAL that leads to `position`, for a server that has got there.
  Lineage lineage(const ControlFile& control, Lsn position) const;
  // Less than `size` if the segment ends first, and empty if it is gone.
  std::string read_wal(std::uint32_t timeline, Lsn position, std::size_t size) const;
  // The files in pg_wal that wait for archive_command.
  std::vector<std::string> unarchived() const;

 private:
  void write_mark() const;

  fs::path path_;
  std::optional<host::Account> owner_;
  fs::path config_dir_;
};

}  // namespace efm::postgres
