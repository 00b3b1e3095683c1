// Making a password, and libpq's password files.
#pragma once

#include <set>
#include <string>
#include <string_view>

#include "config/settings.h"
#include "host/process/account.h"

namespace efm::ctl::setup {

std::string random_password();

// What PostgreSQL stores for an ASCII password. Sending this in its place keeps the password out of the server's log.
std::string scram_verifier(const std::string& password);

// The one that an agent which runs as `owner` reads.
config::Path passfile_of(const config::Settings& settings, const host::Account& owner);

// That of the first line for `role`; empty if there is none.
std::string password_in(std::string_view passfile, const std::string& role);

// The lines that a further node needs: those for `roles`, and those for any role's replication from `nodes`. A line for
// one of `nodes` is made to hold for any host, since the new node is none of them.
std::string lines_for_new_node(std::string_view passfile, const std::set<std::string>& roles, const NodeSet& nodes,
                               std::uint16_t port);

// `passfile` and then `lines`, which replace those for the same login.
std::string with_password_lines(std::string_view passfile, std::string_view lines);

}  // namespace efm::ctl::setup
