// Whole-file reads and crash-safe writes. Failures are std::system_error and name the path.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "host/process/account.h"

namespace efm::host {

inline constexpr std::size_t default_max_file_bytes = std::size_t{1} << 20;

// With an `owner`, root does the work with that account's file permissions. What it creates belongs to the owner, and
// no symbolic link that the owner planted leads it to a file that the owner could not touch. Others ignore `owner`.
struct FileOptions {
  mode_t mode = 0600;
  std::optional<Account> owner;
};

// Throws if the file is larger than `max_bytes` or is not a regular file.
std::string read_file(const std::filesystem::path& path, std::size_t max_bytes = default_max_file_bytes,
                      const std::optional<Account>& owner = {});
std::optional<std::string> read_file_if_exists(const std::filesystem::path& path,
                                               std::size_t max_bytes = default_max_file_bytes,
                                               const std::optional<Account>& owner = {});

// After a crash the file has its old content or the new. A symbolic link at `path` is replaced, not followed.
void write_file_durably(const std::filesystem::path& path, std::string_view content, const FileOptions& options = {});

// False if there was no such file.
bool remove_durably(const std::filesystem::path& path, const std::optional<Account>& owner = {});

// Makes the folder and its missing parents, durably. Folders that exist keep their mode and owner.
void make_directories(const std::filesystem::path& path, const FileOptions& options = {.mode = 0700});

void sync_directory(const std::filesystem::path& path);

// While it lives, root's calling thread has the file permissions of `account`. It does nothing for other users.
class ActingAs {
 public:
  explicit ActingAs(const std::optional<Account>& account);
  ActingAs(const ActingAs&) = delete;
  ActingAs& operator=(const ActingAs&) = delete;
  ~ActingAs();

 private:
  std::optional<Account> previous_;
};

}  // namespace efm::host
