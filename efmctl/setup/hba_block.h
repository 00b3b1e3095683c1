// The lines of pg_hba.conf that let the agents in. They stand first, between two comments, and are only ever added to.
#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "config/settings.h"

namespace efm::ctl::setup {

// Empty if there is no such block.
std::vector<std::string> networks_in_block(std::string_view hba, const std::string& cluster);

std::string hba_rule(const config::DatabaseSettings& database, const std::string& network);

// `hba` with a block that has a rule for each of `networks`.
std::string with_networks(std::string_view hba, const config::Settings& settings,
                          const std::vector<std::string>& networks);

}  // namespace efm::ctl::setup
