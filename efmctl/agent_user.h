// Who runs a cluster's agent on this host, for the commands that root runs on that user's behalf.
#pragma once

#include <optional>
#include <string>

#include "config/settings.h"
#include "host/process/account.h"

namespace efm::ctl {

// The user as whom efm-agent@CLUSTER.service would run; none if the package's unit does not serve this file.
std::optional<std::string> unit_user(const config::Settings& settings);

// The user who ought to run the agent: the one that a drop-in names, or else the database's owner. Its groups include
// those that the unit adds.
std::optional<host::Account> agent_user(const config::Settings& settings);

// The account with the groups that the unit adds; none if there is no such user.
std::optional<host::Account> account_under_unit(const std::string& name);

// The text of a drop-in that has the unit run as that user.
std::string user_drop_in(const std::string& name);

// Has the unit run as `user`, unless it does or a drop-in names a user. Gives the file that it has written.
std::optional<config::Path> set_unit_user(const config::Settings& settings, const host::Account& user);

// Only root can, so for others it does nothing. The file's mode stays, and so does its group if none is given.
void give_file_to(const config::Path& file, uid_t user, std::optional<gid_t> group = {});

// Why this thread's user could neither write in `folder` nor make it; none if it could.
std::optional<std::string> why_not_usable(const config::Path& folder);

}  // namespace efm::ctl
