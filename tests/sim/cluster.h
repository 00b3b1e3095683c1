// A whole simulated cluster, and all that can be done to it. The promises are checked after every step.
//
//   Cluster cluster({.databases = 3});
//   cluster.isolate("a");
//   EXPECT_TRUE(cluster.run_until([&] { return cluster.writer() == "b"; }, 10s));
#pragma once

#include <functional>
#include <string>
#include <vector>

#include "sim/agent_process.h"
#include "sim/checker.h"
#include "sim/host.h"

namespace efm::sim {

// The databases are a, b, c and so on; the witnesses w, x and so on.
struct Layout {
  int databases = 3;
  int witnesses = 0;
  NodeName primary = "a";
  std::string synchronous_standby_names;
  std::function<void(core::Settings&)> configure;  // Called for each node.
  Duration watchdog_timeout{};                     // Of every host; 0 for none.
  bool has_guard = false;
  bool starts_agents = true;  // Otherwise only the databases run, and no cluster is formed.
  std::uint64_t seed = 1;
  bool uses_codec = false;
  bool is_traced = std::getenv("EFM_SIM_TRACE") != nullptr;
};

class Cluster {
 public:
  // Starts the agents in any order, and runs until the cluster is whole.
  explicit Cluster(const Layout& layout);

  void run(Duration duration);
  // False if `limit` passes first. The condition is tested every few milliseconds.
  bool run_until(const std::function<bool()>& condition, Duration limit, Duration step = 10ms);

  // What cannot be done to a node as it stands is ignored.
  void start_agent(const NodeName& node);
  void stop_agent(const NodeName& node);
  void kill_agent(const NodeName& node);
  void freeze_agent(const NodeName& node);
  void thaw_agent(const NodeName& node);

  void start_database(const NodeName& node);
  void stop_database(const NodeName& node);
  void kill_database(const NodeName& node);
  void hang_database(const NodeName& node, bool is_hung = true);
  void refuse_clients(const NodeName& node, bool refuses = true);

  void hold_replay(const NodeName& node, Duration duration);
  void promote_by_hand(const NodeName& node);
  // The data directory of a server that is down goes back to when its WAL ended at `position`.
  void restore(const NodeName& node, std::uint64_t position);
  // The DBA is about to give commits up by hand.
  void excuse_loss() { checker_.on_loss_accepted(); }
  void expect_internal_errors() { checker_.expect_internal_errors(); }
  // efmctl promote -accept-data-loss
  void accept_loss(const NodeName& asked, const NodeName& target);

  void power_off(const NodeName& node);
  void power_on(const NodeName& node);    // Starts the agent too.
  void lose_state(const NodeName& node);  // The agent dies, and its state folder is emptied.
  void stall_disk(const NodeName& node, Duration duration);

  void cut(const NodeName& from, const NodeName& to, Cut what = Cut::everything);  // One way.
  void partition(const NodeSet& side, Cut what = Cut::everything);
  void isolate(const NodeName& node) { partition({node}); }
  void heal_network();

  // As efmctl would. The answer turns up in environment().replies, unless no agent runs there.
  template <typename Command>
  core::RequestId ask(const NodeName& node, const Command& command) {
    const auto& agent = host(node).agent;
    return agent ? agent->ask(command) : core::RequestId{};
  }

  // Runs until the answer is there.
  template <typename Command>
  core::Reply order(const NodeName& node, const Command& command) {
    const core::RequestId id = ask(node, command);
    run_until([&] { return environment().replies.contains(id); }, core::command_timeout);
    return environment().replies.at(id);
  }

  // Empty unless exactly one node is.
  NodeName writer() const;
  NodeName vip_holder() const;

  // What keeps the cluster from being whole: one primary that all follow, and ready to fail over. Empty if nothing.
  std::string defect();

  const core::Record& record() const { return checker_.record(); }
  int count_events(const std::string& kind) const;
  const std::vector<NodeName>& nodes() const { return nodes_; }
  Host& host(const NodeName& node) { return environment_.hosts.at(node); }
  Server* server(const NodeName& node) { return environment_.postgres.find(node); }
  World& world() { return environment_.world; }
  Environment& environment() { return environment_; }

 private:
  void add_host(const Layout& layout, const NodeName& node, bool has_database);
  void with_agent(const NodeName& node, const char* deed, const std::function<void(Host&)>& action);
  void with_server(const NodeName& node, const char* deed, const std::function<void(Server&)>& action);

  Environment environment_;
  Checker checker_{environment_};
  std::vector<NodeName> nodes_;
};

}  // namespace efm::sim
