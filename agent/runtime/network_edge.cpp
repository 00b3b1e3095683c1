#include "runtime/network_edge.h"

#include <fmt/core.h>

#include <utility>

#include "host/log/log.h"
#include "host/loop/clock.h"
#include "host/loop/deadline.h"
#include "host/net/ping.h"

namespace efm::runtime {
namespace {

// A virtual IP is on the local network, where an answer takes a millisecond. This wait is part of each outage.
constexpr Duration ping_round{80};

core::Echo to_echo(host::PingAnswer answer) {
  if (answer == host::PingAnswer::could_not_ping) {
    return core::Echo::untested;
  }
  return answer == host::PingAnswer::answered ? core::Echo::answers : core::Echo::silent;
}

}  // namespace

NetworkEdge::NetworkEdge(const config::Settings& settings, Inbox inbox, VipListener vip_listener)
    : settings_{settings}, inbox_{std::move(inbox)}, vip_listener_{std::move(vip_listener)} {
  const config::VirtualIpSettings& vip = settings.virtual_ip;
  if (settings.hosts_database() && !vip.address.empty()) {
    vip_manager_.emplace(host::VirtualIpSettings{vip.address, vip.interface, vip.prefix, settings.database.port},
                         [this](const host::VirtualIpReport& report) {
                           inbox_.deliver([this, report](core::Agent& agent) { on_vip_report(agent, report); });
                         });
  }
}

void NetworkEdge::carry_out(const core::Effects& effects) {
  if (vip_manager_ && effects.vip) {
    const bool is_vacated = effects.vip->is_vacated || !settings_.virtual_ip.check_before_promotion;
    vip_manager_->set_refusing(effects.vip->refuses);
    vip_manager_->set_wanted(effects.vip->hold, effects.vip->not_after, is_vacated);
  }
  if (vip_manager_ && effects.announce_vip) {
    vip_manager_->announce_again();
  }
  for (const NodeName& node : effects.probes) {
    probe(node);
  }
  if (effects.ping) {
    ping(*effects.ping);
  }
  hang_up_idle_lines();
}

void NetworkEdge::reconfigure(const config::Settings& settings) {
  settings_ = settings;
  for (auto& [node, line] : lines_) {
    line.used_at = Instant::min();
  }
}

void NetworkEdge::probe(const NodeName& node) {
  Line& line = lines_[node];
  if (!line.prober) {
    line.prober = std::make_shared<postgres::Prober>(settings_, node);
  }
  line.used_at = host::now();
  line.worker.submit(
      [this, node, prober = line.prober, limit = settings_.timing.remote_timeout](const std::stop_token& stop) {
        const core::ProbeResult result = prober->probe(host::Deadline{limit, stop});
        inbox_.deliver([this, node, result](core::Agent& agent) {
          if (result.answer == core::ProbeAnswer::untested &&
              std::exchange(lines_.at(node).trouble, result.detail) != result.detail) {
            log::warning("Cannot try the database on {}: {}", node, result.detail);
          }
          agent.on_probe(node, result, host::now());
        });
      });
}

void NetworkEdge::ping(const std::string& address) {
  if (!pinger_) {
    pinger_.emplace("ping");
  }
  pinger_->submit([this, address](const std::stop_token& stop) {
    const host::PingResult result = host::ping(address, host::Deadline{ping_round, stop});
    inbox_.deliver([this, address, result](core::Agent& agent) {
      if (result.answer == host::PingAnswer::could_not_ping &&
          std::exchange(ping_trouble_, result.detail) != result.detail) {
        log::warning("Cannot ping the virtual IP {}: {}", address, result.detail);
      }
      agent.on_ping(to_echo(result.answer), host::now());
    });
  });
}

// A connection that nobody needs would take one of that server's places.
void NetworkEdge::hang_up_idle_lines() {
  const Instant idle_before = host::now() - 2 * settings_.timing.remote_timeout - settings_.timing.node_timeout;
  for (auto& [node, line] : lines_) {
    if (line.prober && line.used_at < idle_before) {
      line.worker.submit([prober = std::move(line.prober)](const std::stop_token&) mutable { prober.reset(); });
    }
  }
}

void NetworkEdge::on_vip_report(core::Agent& agent, const host::VirtualIpReport& report) {
  agent.on_vip(report.held);
  if (const auto resolved = vip_manager_ ? vip_manager_->address() : std::nullopt) {
    vip_listener_(*resolved, report.held);
  }
  const auto before = std::exchange(vip_, report);
  const std::string& address = settings_.virtual_ip.address;
  const NodeName& self = settings_.node.name;
  if (!report.error.empty() && (!before || before->error != report.error)) {
    inbox_.announce(
        {core::Level::severe, "vip_failed", fmt::format("The virtual IP {} cannot be managed on {}", address, self),
         report.error, "The agent keeps trying.",
         "Check virtual.ip and virtual.ip.interface, and that the agent has CAP_NET_ADMIN and CAP_NET_RAW."});
  } else if (report.was_corrected) {
    inbox_.announce({core::Level::warning, "vip_misplaced", fmt::format("The virtual IP {} was misplaced", address),
                     fmt::format("Something else {} {}.", report.held ? "removed it from" : "added it to", self),
                     report.held ? "It was put back." : "It was removed.", "Find out what changes that address."});
  } else if (before && before->held != report.held) {
    inbox_.announce({core::Level::info, report.held ? "vip_taken" : "vip_released",
                     fmt::format("{} has {} the virtual IP {}", self, report.held ? "taken" : "released", address),
                     report.held ? "It is the primary." : "It does not serve as the primary.",
                     report.held ? "The address was added and announced." : "The address was removed.", "Nothing."});
  }
}

}  // namespace efm::runtime
