// What keeps the agent and PostgreSQL running: systemd's units, or else nothing.
#pragma once

#include <string>

#include "efmctl/setup/node.h"

namespace efm::ctl::setup {

// Whether systemd runs, and has a unit for this cluster's agent. If so, it throws for any user but root.
bool uses_systemd(const config::FileSettings& files);

// The unit of the server with these folders, without ".service"; empty if it has none.
std::string find_server_unit(const Path& data_dir, const Path& config_dir, const std::string& major_version);

// Whether a rule can give the agent's user the right to manage a unit.
bool has_polkit();

void run_systemctl(const std::string& verb, const std::string& unit);

// Plans the start gate for the server's `unit`, and the agent's right to start it if that is db.service.name.
void plan_server_unit(const Node& node, const std::string& unit, Procedure& procedure);

bool is_agent_running(const config::Settings& settings);

void plan_agent_start(const Node& node, Procedure& procedure);

}  // namespace efm::ctl::setup
