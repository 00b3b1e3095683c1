#include "host/process/account.h"

#include <grp.h>
#include <pwd.h>
#include <sys/stat.h>
#include <unistd.h>

#include "host/error.h"

namespace efm::host {
namespace {

constexpr std::size_t first_entry_bytes = 4096;
// A group's entry lists all its members.
constexpr std::size_t max_entry_bytes = std::size_t{16} << 20;

// Calls one of the getpwnam_r family. The entry points into `buffer`.
template <typename Key, typename Entry>
std::optional<Entry> find_entry(int (*find)(Key, Entry*, char*, std::size_t, Entry**), Key key,
                                std::vector<char>& buffer) {
  for (std::size_t size = first_entry_bytes;; size *= 2) {
    buffer.resize(size);
    Entry entry{};
    Entry* found = nullptr;
    errno = find(key, &entry, buffer.data(), buffer.size(), &found);
    if (found != nullptr) {
      return entry;
    }
    if (errno == 0 || errno == ENOENT || errno == ESRCH) {
      return std::nullopt;
    }
    if (errno != ERANGE || size >= max_entry_bytes) {
      throw_errno("cannot look up the user or group {}", key);
    }
  }
}

std::vector<gid_t> groups_of(const passwd& user) {
  std::vector<gid_t> groups(1);
  int count = 1;
  while (::getgrouplist(user.pw_name, user.pw_gid, groups.data(), &count) < 0 &&
         static_cast<std::size_t>(count) > groups.size()) {
    groups.resize(static_cast<std::size_t>(count));
  }
  groups.resize(static_cast<std::size_t>(count));
  return groups;
}

std::optional<Account> to_account(const std::optional<passwd>& user) {
  if (!user) {
    return std::nullopt;
  }
  return Account{.name = user->pw_name,
                 .uid = user->pw_uid,
                 .gid = user->pw_gid,
                 .groups = groups_of(*user),
                 .home = user->pw_dir};
}

Account named_or_numbered(uid_t uid, gid_t gid) {
  return find_account(uid).value_or(
      Account{.name = std::to_string(uid), .uid = uid, .gid = gid, .groups = {gid}, .home = "/"});
}

}  // namespace

std::optional<Account> find_account(const std::string& name) {
  std::vector<char> buffer;
  return to_account(find_entry(::getpwnam_r, name.c_str(), buffer));
}

std::optional<Account> find_account(uid_t uid) {
  std::vector<char> buffer;
  return to_account(find_entry(::getpwuid_r, uid, buffer));
}

std::optional<gid_t> find_group(const std::string& name) {
  std::vector<char> buffer;
  const std::optional<group> entry = find_entry(::getgrnam_r, name.c_str(), buffer);
  if (!entry) {
    return std::nullopt;
  }
  return entry->gr_gid;
}

Account current_account() {
  return named_or_numbered(::geteuid(), ::getegid());
}

Account owner_of(const std::filesystem::path& path) {
  struct stat status {};
  if (::stat(path.c_str(), &status) != 0) {
    throw_errno("cannot find the owner of {}", path.string());
  }
  return named_or_numbered(status.st_uid, status.st_gid);
}

bool is_root() {
  return ::geteuid() == 0;
}

}  // namespace efm::host
