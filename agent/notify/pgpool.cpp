#include "notify/pgpool.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <optional>
#include <stdexcept>

#include "host/net/resolver.h"
#include "host/process/process.h"
#include "host/text.h"

namespace efm::notify {
namespace {

constexpr Duration max_backend_lookup_time = std::chrono::seconds{2};
// Pgpool has at most 128 backends, and about 200 other settings.
constexpr std::size_t max_pcp_fields = 8192;
constexpr std::string_view detached_status = "3";

// The 2 of "backend_port2".
std::optional<int> number_after(std::string_view stem, std::string_view name) {
  int number = 0;
  if (!name.starts_with(stem) || std::from_chars(name.begin() + stem.size(), name.end(), number).ec != std::errc{}) {
    return std::nullopt;
  }
  return number;
}

std::string node_option(int backend) {
  return fmt::format("--node-id={}", backend);
}

}  // namespace

Pgpool::Pgpool(config::PgpoolSettings settings, host::Deadline deadline)
    : settings_(std::move(settings)), deadline_(std::move(deadline)) {}

int Pgpool::find_backend(const NodeName& node, std::uint16_t port) const {
  const std::map<int, Backend> all = backends();
  std::map<int, Backend> found = all;
  std::erase_if(found, [&](const auto& entry) { return entry.second.host != node; });
  // Names are looked up only if they must be, since the name server may be part of the outage.
  if (found.empty()) {
    found = all;
    std::erase_if(found, [&](const auto& entry) { return !is_same_host(entry.second.host, node); });
  }
  if (found.size() > 1) {
    std::erase_if(found, [&](const auto& entry) { return entry.second.port != std::to_string(port); });
  }
  if (found.size() != 1) {
    throw std::runtime_error(fmt::format("Pgpool has {} backend at {} port {}; see backend_hostname in pgpool.conf",
                                         found.empty() ? "no" : "more than one", node, port));
  }
  return found.begin()->first;
}

void Pgpool::attach(int backend, bool is_primary) const {
  const BackendState state = state_of(backend);
  // Even if it looks attached: Pgpool queues its work, so an earlier detach may still be on its way.
  call("pcp_attach_node", {node_option(backend)});
  // Pgpool looks for the primary only when a backend comes or goes.
  if (is_primary && state.is_attached && !state.is_primary) {
    make_primary(backend);
  }
}

void Pgpool::detach(int backend) const {
  try {
    call("pcp_detach_node", {node_option(backend)});
  } catch (const std::runtime_error&) {
    // Pgpool's own health check may have been quicker.
    if (deadline_.expired() || state_of(backend).is_attached) {
      throw;
    }
  }
}

// pcp_promote_node touches no database, but it detaches every other backend.
void Pgpool::make_primary(int backend) const {
  std::vector<int> standbys;
  for (const auto& [other, address] : backends()) {
    if (other == backend) {
      continue;
    }
    if (const BackendState state = state_of(other); state.is_attached && !state.is_primary) {
      standbys.push_back(other);
    }
  }
  call("pcp_promote_node", {node_option(backend)});
  for (const int standby : standbys) {
    call("pcp_attach_node", {node_option(standby)});
  }
}

// Unlike pcp_node_info, pcp_pool_status does not try to reach the backends, one of which may be dead.
std::map<int, Pgpool::Backend> Pgpool::backends() const {
  std::map<int, Backend> backends;
  std::string setting;
  for (const Field& field : call("pcp_pool_status")) {
    if (field.name == "name") {
      setting = field.value;
    } else if (field.name != "value") {
      continue;
    } else if (const auto id = number_after("backend_hostname", setting)) {
      backends[*id].host = field.value;
    } else if (const auto port_id = number_after("backend_port", setting)) {
      backends[*port_id].port = field.value;
    }
  }
  return backends;
}

Pgpool::BackendState Pgpool::state_of(int backend) const {
  BackendState state;
  for (const Field& field : call("pcp_node_info", {node_option(backend), "--verbose"})) {
    if (field.name == "Status") {
      state.is_attached = field.value != detached_status;
    } else if (field.name == "Role") {
      state.is_primary = field.value == "primary";
    }
  }
  return state;
}

bool Pgpool::is_same_host(const std::string& one, const std::string& other) const {
  // A path is the folder of a Unix socket.
  if (one.empty() || one.starts_with('/')) {
    return false;
  }
  try {
    const auto addresses = host::resolve(one, deadline_.within(max_backend_lookup_time));
    const auto others = host::resolve(other, deadline_.within(max_backend_lookup_time));
    return std::ranges::find_first_of(addresses, others) != addresses.end();
  } catch (const std::runtime_error&) {
    return false;
  }
}

std::vector<Pgpool::Field> Pgpool::call(const std::string& program, const std::vector<std::string>& arguments) const {
  std::vector<Field> fields;
  host::Command command{
      .arguments = {settings_.bin_dir / program, "--no-password", "--host=" + settings_.pcp_host,
                    fmt::format("--port={}", settings_.pcp_port), "--username=" + settings_.pcp_user},
      .environment = {{"PCPPASSFILE", settings_.pcp_pass_file}},
      .on_line = [&fields](std::string_view line) {
        if (const std::size_t colon = line.find(':'); colon != line.npos && fields.size() < max_pcp_fields) {
          fields.push_back(
              {std::string(host::trim(line.substr(0, colon))), std::string(host::trim(line.substr(colon + 1)))});
        }
      }};
  command.arguments.insert(command.arguments.end(), arguments.begin(), arguments.end());
  host::ProcessResult result = host::run(command, deadline_);
  if (!result.succeeded()) {
    // Pgpool's settings hold passwords.
    result.output.clear();
    throw std::runtime_error(result.describe());
  }
  return fields;
}

}  // namespace efm::notify
