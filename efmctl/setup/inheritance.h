// What a new node takes over from the one that invites it, and how that is fitted to its own host.
#pragma once

#include <map>
#include <string>

#include "efmctl/setup/node.h"
#include "postgres/files/conf_file.h"

namespace efm::ctl::setup {

// The inviting node's `values`, less those that are its own, and with the guest's address.
config::PropertyValues inherited_properties(config::PropertyValues values, const config::Settings& settings,
                                            const Invitation& invitation);

// The files that every node needs a copy of, by the property that names each.
std::map<std::string, Path> shared_files(const config::PropertyValues& values, const config::Settings& settings);

// PostgreSQL's configuration files in a folder outside the data directory, by their paths in it.
TextByName read_server_files(const Path& folder, const host::Account& owner);

// The invitation's properties for a node with these files. What lay beside the inviting node's lies beside them.
config::PropertyValues properties_at(const config::FileSettings& files, const Invitation& invitation);

// The invitation's configuration files, naming the folders that the new node has.
TextByName server_files_for(const config::DatabaseSettings& database, const Invitation& invitation);

// What must change in a clone's `parameters` for it to be reached at its own address.
postgres::Parameters listening_changes(const postgres::Parameters& parameters, const config::Settings& settings);

}  // namespace efm::ctl::setup
