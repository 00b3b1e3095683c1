#include <fmt/core.h>

#include <algorithm>
#include <future>
#include <utility>

#include "host/loop/clock.h"
#include "host/net/ping.h"
#include "host/net/virtual_ip.h"
#include "pgbouncer/console.h"
#include "readiness/examination.h"
#include "readiness/peer_checks.h"
#include "readiness/pooler_checks.h"

namespace efm::readiness {
namespace {

using namespace std::chrono_literals;

constexpr std::size_t max_peers_at_once = 8;
// A reload cannot be seen from outside. It is likely to follow a change of the files within this time.
constexpr Duration time_to_reload = 20s;
// A pooler logs each login.
constexpr Duration pooler_check_period = 20s;

void check_ping_server(const Subject& subject, Concerns& concerns) {
  const std::string& server = subject.settings->failover.ping_server;
  if (server.empty() || !subject.settings->hosts_database()) {
    return;
  }
  if (const host::PingResult ping = host::ping(server, subject.deadline()); ping.answer != host::PingAnswer::answered) {
    concerns.push_back({.check = check::ping_server,
                        .node = subject.self(),
                        .cause = fmt::format("{} would not be promoted, because its ping server fails: {}",
                                             subject.self(), quote(ping.detail)),
                        .cure = "Let that host answer pings, or correct ping.server.ip.",
                        .spoils_promotion = true});
  }
}

void check_pings(const Subject& subject, Concerns& concerns) {
  if (const auto obstacle = host::why_cannot_ping()) {
    concerns.push_back(
        {.check = check::ping,
         .node = subject.self(),
         .cause = fmt::format("The agent on {} cannot ping the virtual IP: {}", subject.self(), quote(*obstacle)),
         .cure = "Give it CAP_NET_RAW, or put its group in net.ipv4.ping_group_range."});
  }
}

void check_vip_is_free(const Subject& subject, Concerns& concerns) {
  const config::VirtualIpSettings& settings = subject.settings->virtual_ip;
  const host::VirtualIp vip{{settings.address, settings.interface, settings.prefix}, subject.deadline()};
  if (const auto holder = vip.find_other_holder(subject.stop)) {
    concerns.push_back(
        {.check = check::vip_taken,
         .node = subject.self(),
         .cause = fmt::format("The virtual IP {} of {} is in use: {}.", settings.address, subject.self(), *holder),
         .cure = "Take it off that host, or choose another virtual.ip.",
         .spoils_promotion = true});
  }
}

void check_surroundings(const Subject& subject, Concerns& concerns) {
  const config::Settings& settings = *subject.settings;
  check_ping_server(subject, concerns);
  if (settings.virtual_ip.address.empty() || !settings.virtual_ip.check_before_promotion) {
    return;
  }
  check_pings(subject, concerns);
  if (settings.hosts_database() && subject.checklist.may_seek_vip) {
    attempt(check::vip_taken, subject.self(), concerns, [&] { check_vip_is_free(subject, concerns); });
  }
}

Concerns examine_pooler(const Subject& subject, const std::string& console, Memo& memo) {
  const core::Checklist& list = subject.checklist;
  const std::string inputs = fmt::format("{} {} {}", list.reviewed_poolers.contains(console), list.primary, list.vip);
  return memo.get(subject, inputs, [&] { return check_pooler(subject, console); });
}

class NetworkExamination final : public Examination {
 public:
  core::Readiness run(const Subject& subject) override {
    if (std::exchange(settings_, subject.settings) != subject.settings) {
      login_ = std::make_unique<postgres::Login>(subject.settings);
    }
    const auto& servers = subject.checklist.servers;
    std::erase_if(peers_, [&](const auto& peer) { return !servers.contains(peer.first); });

    core::Readiness results;
    // Side by side, since each that is silent takes its whole time.
    std::vector<std::future<Concerns>> running;
    const auto collect = [&] {
      for (std::future<Concerns>& found : std::exchange(running, {})) {
        append(results.concerns, found.get());
      }
    };
    for (const auto& [node, server] : servers) {
      if (running.size() == max_peers_at_once) {
        collect();
      }
      running.push_back(std::async(std::launch::async, &NetworkExamination::examine, this, std::cref(subject), node,
                                   std::ref(peers_[node])));
      results.examined.insert(node);
    }
    std::set<std::string> consoles;
    for (const std::string& configured : subject.settings->pgbouncer.consoles) {
      consoles.insert(pgbouncer::console_name(*subject.settings, configured));
    }
    for (const std::string& console : consoles) {
      if (running.size() == max_peers_at_once) {
        collect();
      }
      running.push_back(std::async(std::launch::async, examine_pooler, std::cref(subject), console,
                                   std::ref(poolers_.try_emplace(console, pooler_check_period).first->second)));
    }
    check_surroundings(subject, results.concerns);
    collect();
    if (subject.checklist.is_running) {
      results.examined.insert(subject.self());
    }
    is_troubled_ = !std::ranges::all_of(results.concerns, &core::Concern::is_advice);
    return results;
  }

  Duration period() const override {
    const bool awaits_reload = std::ranges::any_of(peers_, [](const auto& peer) { return peer.second.may_reload(); });
    return is_troubled_ || awaits_reload ? 4s : 10s;
  }

 private:
  struct Peer {
    std::string stamp;
    Instant changed_at = Instant::min();
    Memo logins{2min};

    bool may_reload() const { return host::now() - time_to_reload < changed_at; }
  };

  Concerns examine(const Subject& subject, const NodeName& node, Peer& peer) const {
    const core::PeerServer& server = subject.checklist.servers.at(node);
    if (const std::string before = std::exchange(peer.stamp, server.stamp); !before.empty() && before != server.stamp) {
      peer.changed_at = host::now();
    }
    if (Concerns closed = check_address(subject, node); !closed.empty()) {
      return closed;
    }
    Subject own = subject;
    own.is_thorough = subject.is_thorough || peer.may_reload();
    const core::Checklist& list = subject.checklist;
    const std::string inputs =
        fmt::format("{} {} {} {}", server.is_upstream, list.primary, list.upstream.conninfo, list.borrowed.conninfo);
    return peer.logins.get(own, inputs, [&] {
      Concerns found;
      attempt(check::login, node, found, [&] { check_login(subject, *login_, node, found); });
      if (server.is_upstream) {
        attempt(check::streaming, node, found, [&] { check_streaming(subject, node, found); });
      }
      return found;
    });
  }

  std::shared_ptr<const config::Settings> settings_;
  std::unique_ptr<postgres::Login> login_;
  std::map<NodeName, Peer> peers_;
  std::map<std::string, Memo> poolers_;
  bool is_troubled_ = false;
};

}  // namespace

std::unique_ptr<Examination> make_network_examination() {
  return std::make_unique<NetworkExamination>();
}

}  // namespace efm::readiness
