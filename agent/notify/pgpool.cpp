#include "notify/pgpool.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <exception>
#include <optional>
#include <stdexcept>

#include "host/net/resolver.h"
#include "host/process/process.h"
#include "host/text.h"

namespace efm::notify {
namespace {

constexpr Duration max_backend_lookup_time = std::chrono::seconds{2};
// Pgpool acknowledges a command at once, and carries it out in its own time.
constexpr Duration max_pgpool_change_time = std::chrono::seconds{3};
constexpr Duration pgpool_look_period{50};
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

Pgpool::Pgpool(config::PgpoolSettings settings, std::uint16_t port, host::Deadline deadline)
    : settings_(std::move(settings)), port_(port), deadline_(std::move(deadline)) {}

void Pgpool::reconcile(const core::Routing& routing) {
  read_configuration();
  // One node's trouble, such as having no backend, must not keep the others waiting.
  std::exception_ptr failure;
  const auto attempt = [&failure](const auto& step) {
    try {
      step();
    } catch (const std::runtime_error&) {
      failure = std::current_exception();
    }
  };
  for (const NodeName& node : routing.detach) {
    attempt([&] {
      const int backend = find_backend(node);
      // Pgpool's primary is detached by its successor, which has to be attached first.
      const BackendState state = state_of(backend);
      if (!state.is_primary || node == routing.primary || state_of(find_backend(routing.primary)).is_attached) {
        set_attached(backend, false);
      }
    });
  }
  if (!routing.attach.empty()) {
    attempt([&] {
      routing.attach == routing.primary ? attach_primary(routing.attach)
                                        : attach_standby(routing.attach, routing.primary);
    });
  }
  if (failure) {
    std::rethrow_exception(failure);
  }
}

// A Pgpool that has only standbys would search them for a primary, and meanwhile refuse to attach the real one.
void Pgpool::attach_standby(const NodeName& node, const NodeName& primary) {
  const int backend = find_backend(node);
  if (state_of(backend).is_attached) {
    return;
  }
  if (!state_of(find_backend(primary)).is_attached) {
    throw std::runtime_error(fmt::format("{} is not attached, because the primary {} is not", node, primary));
  }
  set_attached(backend, true);
}

// Pgpool looks for the primary only when the one that it knows goes, or when a backend comes while it knows none.
void Pgpool::attach_primary(const NodeName& node) {
  const int backend = find_backend(node);
  if (const BackendState state = state_of(backend); state.is_attached && state.is_primary) {
    return;
  }
  set_attached(backend, true);
  for (const auto& [other, address] : backends_) {
    if (other != backend && !address.host.empty() && state_of(other).is_primary) {
      set_attached(other, false);
    }
  }
  try {
    await(backend, "the primary", [](BackendState state) { return state.is_primary; });
  } catch (const std::runtime_error&) {
    promote(backend);
  }
}

void Pgpool::set_attached(int backend, bool is_attached) {
  if (state_of(backend).is_attached == is_attached) {
    return;
  }
  const std::string_view outcome = is_attached ? "attached" : "detached";
  call(is_attached ? "pcp_attach_node" : "pcp_detach_node", {node_option(backend)});
  await(backend, outcome, [&](BackendState state) { return state.is_attached == is_attached; });
  changes_.push_back(fmt::format("{} {}", outcome, backends_.at(backend).host));
}

// It touches no database, but it detaches every other backend. Their agents attach them again.
void Pgpool::promote(int backend) {
  call("pcp_promote_node", {node_option(backend)});
  await(backend, "the primary", [](BackendState state) { return state.is_primary; });
  changes_.push_back(fmt::format("taken {} for the primary", backends_.at(backend).host));
}

void Pgpool::await(int backend, std::string_view outcome, const std::function<bool(BackendState)>& is_reached) const {
  const bool is_done = host::wait_until(deadline_.within(max_pgpool_change_time), pgpool_look_period, [&] {
    try {
      return is_reached(state_of(backend));
    } catch (const std::runtime_error&) {
      // Pgpool restarts its PCP process after each change.
      return false;
    }
  });
  if (!is_done) {
    throw std::runtime_error(fmt::format("Pgpool does not show {} as {}", backends_.at(backend).host, outcome));
  }
}

int Pgpool::find_backend(const NodeName& node) const {
  std::map<int, Backend> found = backends_;
  std::erase_if(found, [&](const auto& entry) { return entry.second.host != node; });
  // Names are looked up only if they must be, since the name server may be part of the outage.
  if (found.empty()) {
    found = backends_;
    std::erase_if(found, [&](const auto& entry) { return !is_same_host(entry.second.host, node); });
  }
  if (found.size() > 1) {
    std::erase_if(found, [&](const auto& entry) { return entry.second.port != std::to_string(port_); });
  }
  if (found.size() != 1) {
    throw std::runtime_error(fmt::format("Pgpool has {} backend at {} port {}; see backend_hostname in pgpool.conf",
                                         found.empty() ? "no" : "more than one", node, port_));
  }
  return found.begin()->first;
}

// Unlike pcp_node_info, pcp_pool_status does not try to reach the backends, one of which may be dead.
void Pgpool::read_configuration() {
  std::string setting;
  for (const Field& field : call("pcp_pool_status")) {
    if (field.name == "name") {
      setting = field.value;
    } else if (field.name != "value") {
      continue;
    } else if (const auto id = number_after("backend_hostname", setting)) {
      backends_[*id].host = field.value;
    } else if (const auto port_id = number_after("backend_port", setting)) {
      backends_[*port_id].port = field.value;
    } else if (setting == "failover_on_backend_error") {
      detaches_on_error_ = field.value == "1" || field.value == "on";
    } else if (setting == "search_primary_node_timeout") {
      search_seconds_ = number_after("", field.value);
    }
  }
}

bool Pgpool::may_shut_primary_out() const {
  return detaches_on_error_ && search_seconds_ && (*search_seconds_ == 0 || *search_seconds_ > 60);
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
