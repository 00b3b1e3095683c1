// The core's edge towards the network: probes of other databases, pings, and the virtual IP.
#pragma once

#include <map>
#include <memory>
#include <optional>

#include "config/settings.h"
#include "core/model/effects.h"
#include "host/loop/worker.h"
#include "host/net/virtual_ip_manager.h"
#include "postgres/client/prober.h"
#include "runtime/inbox.h"

namespace efm::runtime {

// All calls are on the loop's thread.
class NetworkEdge {
 public:
  using VipListener = std::function<void(const host::IpAddress& address, bool is_held)>;

  NetworkEdge(const config::Settings& settings, Inbox inbox, VipListener vip_listener);

  void carry_out(const core::Effects& effects);
  void reconfigure(const config::Settings& settings);

 private:
  // A thread for each node, so that one that hangs delays no probe of another.
  struct Line {
    std::shared_ptr<postgres::Prober> prober;
    Instant used_at;
    std::string trouble;
    host::Worker worker{"probe"};
  };

  void probe(const NodeName& node);
  void ping(const std::string& address);
  void hang_up_idle_lines();
  void on_vip_report(core::Agent& agent, const host::VirtualIpReport& report);

  config::Settings settings_;
  Inbox inbox_;
  VipListener vip_listener_;
  std::map<NodeName, Line> lines_;
  std::optional<host::Worker> pinger_;
  std::string ping_trouble_;
  std::optional<host::VirtualIpReport> vip_;
  std::optional<host::VirtualIpManager> vip_manager_;
};

}  // namespace efm::runtime
