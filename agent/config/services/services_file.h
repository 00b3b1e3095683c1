// Reads a services file: rgmanager's cluster.conf, or just its <rm> part.
#pragma once

#include <cstddef>
#include <filesystem>
#include <functional>
#include <map>
#include <optional>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "config/syntax/diagnostics.h"
#include "core/model/services.h"

namespace efm::config {

inline constexpr std::size_t max_resource_depth = 16;
inline constexpr std::size_t max_services_nodes = 256;
inline constexpr std::size_t max_services_name_bytes = 128;
inline constexpr std::size_t max_services_value_bytes = 4096;
inline constexpr std::size_t max_dependencies = 16000;
inline constexpr Duration max_services_time = std::chrono::hours{24 * 365};

// What an OCF agent says about itself.
struct AgentMetadata {
  struct Action {
    std::optional<Duration> timeout;
    std::optional<Duration> interval;
  };
  std::map<std::string, std::string> defaults;  // Of its parameters.
  std::vector<std::string> required;
  std::map<std::string, Action> actions;
  std::set<std::string> parameters;
  std::string reload_action;         // Empty if it has none.
  std::set<std::string> reloadable;  // The parameters that this action can change.
};

// Gives nothing for an agent that is not installed here. It is asked once about each.
using DescribeAgent = std::function<std::optional<AgentMetadata>(const std::string& agent)>;

// Gives nothing if there is an error. `text` has been decoded.
std::optional<core::Services> parse_services(std::string_view text, const std::filesystem::path& file,
                                             Diagnostics& diagnostics, const DescribeAgent& describe = {});

std::optional<core::Services> load_services(const std::filesystem::path& file, Diagnostics& diagnostics,
                                            const DescribeAgent& describe = {});

// The output of an agent's meta-data action. Gives nothing if it is something else.
std::optional<AgentMetadata> parse_agent_metadata(std::string_view text);

}  // namespace efm::config
