// Users and groups. A look-up may ask a directory server, so it belongs on a worker.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace efm::host {

struct Account {
  std::string name;
  uid_t uid = 0;
  gid_t gid = 0;
  std::vector<gid_t> groups;  // All of them, `gid` included.
  std::filesystem::path home;

  bool operator==(const Account&) const = default;
};

std::optional<Account> find_account(const std::string& name);
std::optional<Account> find_account(uid_t uid);
std::optional<gid_t> find_group(const std::string& name);

// These two also serve a user id that has no name; the number stands in for it.
Account current_account();
Account owner_of(const std::filesystem::path& path);

bool is_root();

}  // namespace efm::host
