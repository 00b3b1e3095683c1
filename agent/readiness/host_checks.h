// Checks of this host that ask only its kernel, and so can be made often.
#pragma once

#include <filesystem>
#include <optional>

#include "readiness/subject.h"

namespace efm::readiness {

// Why this thread's user could not start `program`; none if it could. A bare name is looked up in PATH.
std::optional<std::string> why_not_runnable(const std::filesystem::path& program);
std::optional<std::string> why_not_runnable(const std::filesystem::path& program, std::string_view folders);

// Why this thread's user could not replace a small file in `folder`; none if it could.
std::optional<std::string> why_not_writable(const std::filesystem::path& folder);

// Why this process could not manage the database for being the wrong user; none if it is root or the owner.
std::optional<std::string> why_wrong_user(const config::Settings& settings);
inline constexpr const char* cure_for_wrong_user =
    "Run the agent as that user or as root. For efm-agent@CLUSTER.service, a drop-in sets User=; efm-agent(8) shows "
    "it.";

void check_user(const config::Settings& settings, Concerns& concerns);
void check_hooks(const config::Settings& settings, Concerns& concerns);
void check_state_folder(const config::Settings& settings, Concerns& concerns);

// The interfaces of the virtual IP and of bind.address.
void check_links(const config::Settings& settings, Concerns& concerns);

// That this process may add and announce the virtual IP, and look after its clients.
void check_privileges(const config::Settings& settings, Concerns& concerns);

}  // namespace efm::readiness
