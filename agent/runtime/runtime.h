// The running agent. It gives the core what the edges observe, and has them carry out what the core decides.
#pragma once

#include <map>
#include <optional>
#include <string>

#include "api/control_server.h"
#include "config/properties/loader.h"
#include "core/agent.h"
#include "host/loop/event_loop.h"
#include "host/loop/worker.h"
#include "http/service.h"
#include "notify/hook_runner.h"
#include "notify/notifier.h"
#include "runtime/certificate_watch.h"
#include "runtime/cluster_edge.h"
#include "runtime/database_edge.h"
#include "runtime/group_edge.h"
#include "runtime/guard_edge.h"
#include "runtime/inbox.h"
#include "runtime/network_edge.h"
#include "runtime/node_files.h"
#include "runtime/pgpool_edge.h"
#include "runtime/pooler_edge.h"
#include "runtime/reach_watch.h"
#include "runtime/readiness_edge.h"
#include "runtime/reset_edge.h"
#include "runtime/service_manager.h"
#include "runtime/vip_clients.h"

namespace efm::runtime {

class Runtime {
 public:
  // Throws if the agent cannot start.
  explicit Runtime(const config::Loaded& loaded);

  // Returns after a clean stop.
  void run();

  void report_fatal(const std::string& error);

 private:
  using Answer = std::function<void(const core::Reply&)>;

  Inbox make_inbox();
  core::Origin make_origin();
  void open_database();
  void update_policy();
  core::Snapshot snapshot() const;
  void decide_soon();
  void decide();
  void tell(const core::Effects& effects);

  void on_request(const std::string& request, api::Caller caller, const api::Respond& respond);
  void reload(const Answer& answer);
  void take_over(const config::Loaded& loaded, const Answer& answer);
  void test_notification(const Answer& answer);
  void run_chore(const Answer& answer, std::function<void()> chore);

  config::Settings settings_;
  NodeFiles files_;
  host::EventLoop loop_;
  host::Timer timer_;
  host::Timer exit_timer_;
  notify::Notifier notifier_;
  notify::HookRunner hooks_;
  ClusterEdge cluster_;
  core::Agent agent_;
  std::optional<api::ControlServer> control_;
  VipClients vip_clients_{loop_, settings_.node.name, cluster_};
  NetworkEdge network_;
  PgpoolEdge pgpool_{loop_, settings_, [this] { return snapshot(); }, make_inbox().announce};
  GroupEdge groups_;
  ResetEdge resets_;
  GuardEdge guards_{settings_, make_inbox()};
  PoolerEdge poolers_{settings_, make_inbox()};
  ReadinessEdge readiness_{settings_, make_inbox()};
  std::optional<DatabaseEdge> database_;
  host::Worker chores_{"chores", 4};
  ServiceManager service_manager_{loop_};
  http::Service http_{settings_, [this] { loop_.post([this] { decide_soon(); }); }};
  CertificateWatch certificates_{
      loop_, settings_, cluster_.networks(), http_, {make_inbox().announce, [this] { update_policy(); }}};
  ReachWatch reach_{loop_, cluster_.networks(), settings_.timing.node_timeout, [this] { update_policy(); }};

  bool is_decision_due_ = false;
  bool is_exiting_ = false;
  std::map<core::RequestId, Answer> answers_;
};

}  // namespace efm::runtime
