// The node that is being set up on this host, and its own files.
#pragma once

#include <string>
#include <vector>

#include "config/properties/compare.h"
#include "efmctl/setup/invitation.h"
#include "efmctl/setup/procedure.h"
#include "host/process/account.h"

namespace efm::ctl::setup {

using config::Path;

struct Node {
  config::PropertyValues values;  // What its properties file is to hold,
  config::Settings settings;      // and what that means.
  host::Account owner;            // The user that runs the agent and PostgreSQL.
  bool has_run = false;           // An agent has left its state here.
};

// The values that the file sets, under today's names. Throws if it cannot be read.
config::PropertyValues read_properties(const Path& file);

// Each is NAME=VALUE. An empty value removes the property.
void apply_assignments(const std::vector<std::string>& assignments, config::PropertyValues& values);

// Throws if the values are faulty, or would have the node take over another agent's state.
Node describe_node(const config::FileSettings& files, const config::PropertyValues& values,
                   const std::vector<config::Endpoint>& peers, const host::Account& owner);

// Where the node's certificate and its other secrets go.
Path secrets_folder(const config::FileSettings& files);

// Has the properties tls.ca.file, tls.cert.file and tls.key.file name files in that folder.
void name_tls_files(const config::FileSettings& files, const NodeName& node, config::PropertyValues& values);

// A certificate and a key for `node`, and the CAs in `ca_file`, by the properties that name them. They are signed with
// the CA's key if `folder` has that, and are otherwise the folder's NODE.crt and NODE.key.
TextByName credentials_for(const NodeName& node, const Path& folder, const Path& ca_file);

// A name to stream under: the host's, unless that is taken or unfit.
std::string choose_application_name(const NodeName& node, const std::vector<std::string>& taken);

// These make what is missing, and give it to the owner.
void provide_folder(const Path& folder, mode_t mode, const host::Account& owner);
void write_owned_file(const Path& file, std::string_view content, mode_t mode, const host::Account& owner);

// Plans to write the properties file and the nodes file, unless they are right.
void plan_node_files(const Node& node, Procedure& procedure);

}  // namespace efm::ctl::setup
