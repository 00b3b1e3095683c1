#include "sim/cluster.h"

#include <algorithm>

namespace efm::sim {
namespace {

constexpr std::uint16_t agent_port = 7800;
constexpr int max_drift_per_million = 10'000;
constexpr Duration time_to_form = 60s;

}  // namespace

Cluster::Cluster(const Layout& layout) : environment_(layout.seed, layout.is_traced, layout.uses_codec) {
  for (int i = 0; i < layout.databases + layout.witnesses; ++i) {
    const int letter = i < layout.databases ? 'a' + i : 'w' + i - layout.databases;
    nodes_.push_back(letter <= 'z' ? NodeName(1, static_cast<char>(letter)) : fmt::format("z{:03}", i));
  }
  for (const NodeName& node : nodes_) {
    add_host(layout, node, node < "w");
    if (layout.starts_agents) {
      world().after(world().draw(0ms, 500ms), [this, node] { start_agent(node); });
    }
  }
  environment_.on_record = [this](const Host& host, const core::Record& record) {
    checker_.on_record(host, record);
    // From here on it is a primary like any other.
    if (Server* owner = server(checker_.record().primary.owner)) {
      owner->promoted_by_hand = false;
    }
  };
  environment_.set_power = [this](const NodeName& node, bool on) { on ? power_on(node) : power_off(node); };
  environment_.resources.takes_writes = [this](const NodeName& node) {
    return server(node) != nullptr && server(node)->answers() && !server(node)->in_recovery;
  };
  environment_.postgres.has_working_agent = [this](const NodeName& node) {
    return host(node).agent && !host(node).agent->is_frozen();
  };
  environment_.postgres.begin({.on_exit =
                                   [this](const Server& server) {
                                     if (const auto& agent = host(server.name).agent) {
                                       agent->observe_now();
                                     }
                                   },
                               .on_writable = std::bind_front(&Checker::on_writable, &checker_),
                               .on_commit = std::bind_front(&Checker::on_commit, &checker_)});
  if (layout.starts_agents && !run_until([this] { return defect().empty(); }, time_to_form, 250ms)) {
    throw Violation("the cluster did not form: " + defect());
  }
  if (host(layout.primary).settings.synchronous_mode != core::SynchronousMode::unmanaged) {
    checker_.expect_no_commit_lost();
  }
}

void Cluster::add_host(const Layout& layout, const NodeName& node, bool has_database) {
  Host& added = environment_.hosts[node];
  added.name = node;
  added.watchdog_timeout = layout.watchdog_timeout;
  added.id = NodeId{world().draw() | 1};
  added.clock = {-world().draw(1s, 1h), Clock::million + world().draw(-max_drift_per_million, max_drift_per_million)};
  added.settings = {.self = node, .port = agent_port, .has_database = has_database, .probes = true, .vip = "192.0.2.1"};
  added.settings.wal_rescue_timeout = 5s;
  for (const NodeName& other : nodes_) {
    if (other != node) {
      added.settings.seeds[other] = agent_port;
    }
  }
  if (layout.configure) {
    layout.configure(added.settings);
  }
  if (has_database) {
    environment_.postgres.add(node, node == layout.primary ? "" : layout.primary, layout.synchronous_standby_names);
    if (layout.has_guard) {
      server(node)->guard.emplace(world(), added.clock);
    }
  }
}

void Cluster::run(Duration duration) {
  const Time end = world().now() + duration;
  do {
    checker_.after_step();
  } while (world().step(end));
}

bool Cluster::run_until(const std::function<bool()>& condition, Duration limit, Duration step) {
  const Time end = world().now() + limit;
  while (!condition()) {
    if (world().now() >= end) {
      return false;
    }
    run(step);
  }
  return true;
}

void Cluster::with_agent(const NodeName& node, const char* deed, const std::function<void(Host&)>& action) {
  if (host(node).agent) {
    world().note(node, "** the agent {}", deed);
    action(host(node));
    checker_.after_step();
  }
}

void Cluster::with_server(const NodeName& node, const char* deed, const std::function<void(Server&)>& action) {
  if (server(node) != nullptr && host(node).is_up) {
    world().note(node, "** the database {}", deed);
    action(*server(node));
  }
}

void Cluster::start_agent(const NodeName& node) {
  if (host(node).is_up && !host(node).agent) {
    world().note(node, "** the agent starts");
    checker_.after_step();
    AgentProcess::launch(environment_, host(node));
    host(node).agent->attend_to_groups();
  }
}

void Cluster::stop_agent(const NodeName& node) {
  with_agent(node, "is told to stop", [](Host& host) { host.agent->leave(); });
}

void Cluster::kill_agent(const NodeName& node) {
  with_agent(node, "is killed", [this](Host& host) {
    host.agent.reset();
    environment_.resources.on_unattended(host.name);
  });
}

void Cluster::freeze_agent(const NodeName& node) {
  with_agent(node, "freezes", [this](Host& host) {
    host.agent->freeze();
    environment_.resources.on_unattended(host.name);
  });
}

void Cluster::thaw_agent(const NodeName& node) {
  if (host(node).agent && host(node).agent->is_frozen()) {
    with_agent(node, "thaws", [](Host& host) {
      host.agent->thaw();
      host.agent->attend_to_groups();
    });
  }
}

void Cluster::start_database(const NodeName& node) {
  with_server(node, "is started", [this](Server& server) { environment_.postgres.start(server); });
}

void Cluster::stop_database(const NodeName& node) {
  with_server(node, "is stopped", [this](Server& server) { environment_.postgres.shut_down(server); });
}

void Cluster::kill_database(const NodeName& node) {
  with_server(node, "crashes", [this](Server& server) { environment_.postgres.kill(server); });
}

void Cluster::hang_database(const NodeName& node, bool is_hung) {
  with_server(node, is_hung ? "hangs" : "does not hang",
              [&](Server& server) { server.hung = is_hung && server.postmaster != Postmaster::absent; });
}

void Cluster::refuse_clients(const NodeName& node, bool refuses) {
  with_server(node, refuses ? "refuses clients" : "admits clients",
              [&](Server& server) { server.refuses_clients = refuses && server.postmaster != Postmaster::absent; });
}

void Cluster::hold_replay(const NodeName& node, Duration duration) {
  with_server(node, "holds its replay back",
              [&](Server& server) { server.replay_held_until = world().now() + duration; });
}

void Cluster::promote_by_hand(const NodeName& node) {
  const Server* standby = server(node);
  if (standby == nullptr || !standby->answers() || !standby->in_recovery || standby->marked || standby->promoted_at ||
      node == record().primary.owner) {
    return;
  }
  with_server(node, "is promoted by hand", [this](Server& server) {
    server.promoted_by_hand = true;
    environment_.postgres.promote(server);
    checker_.on_promotion_by_hand(server.name);
    checker_.after_step();
  });
}

void Cluster::restore(const NodeName& node, std::uint64_t position) {
  world().note(node, "** the disk goes back to {}", to_string(Lsn{position}));
  Server& restored = *server(node);
  restored.has_gone_back = position < restored.wal.end();
  restored.wal = restored.wal.up_to(position);
  restored.checkpoint = std::min(restored.checkpoint, position - Wal::record_size);
  restored.is_standby = restored.marked = restored.was_shut_down = false;
  checker_.on_restore();
}

void Cluster::accept_loss(const NodeName& asked, const NodeName& target) {
  world().note(asked, "** efmctl promote -accept-data-loss {}", target);
  checker_.on_loss_accepted();
  ask(asked, core::command::Promote{.target = target, .accept_data_loss = true});
}

void Cluster::power_off(const NodeName& node) {
  world().note(node, "** the power goes off");
  Host& machine = host(node);
  machine.agent.reset();
  machine.watchdog_fires_at.reset();
  environment_.resources.on_power_off(node);
  machine.is_up = machine.has_boot_marker = machine.holds_vip = false;
  if (server(node) != nullptr) {
    environment_.postgres.kill(*server(node));
  }
  checker_.after_step();
}

void Cluster::power_on(const NodeName& node) {
  if (!host(node).is_up) {
    world().note(node, "** the host boots");
    host(node).is_up = true;
    host(node).clock.booted_at = world().now() - 3s;
    start_agent(node);
  }
}

void Cluster::lose_state(const NodeName& node) {
  kill_agent(node);
  world().note(node, "** the state folder is emptied");
  host(node).id = NodeId{world().draw() | 1};
  host(node).storage = {};
  host(node).memory = {};
}

void Cluster::stall_disk(const NodeName& node, Duration duration) {
  world().note(node, "** the record's disk stalls for {}", to_string(duration));
  host(node).disk_stalled_until = world().now() + duration;
}

void Cluster::cut(const NodeName& from, const NodeName& to, Cut what) {
  if (from != to) {
    world().note(from, "** is cut from {}, one way{}", to, what == Cut::agents_only ? ", for the agents only" : "");
    environment_.network.cut(from, to, what);
  }
}

void Cluster::partition(const NodeSet& side, Cut what) {
  world().note("", "** [{}] is cut off{}", to_string(side), what == Cut::agents_only ? ", for the agents only" : "");
  for (const NodeName& inside : side) {
    for (const NodeName& outside : nodes_) {
      if (!side.contains(outside)) {
        environment_.network.cut(inside, outside, what);
        environment_.network.cut(outside, inside, what);
      }
    }
  }
}

void Cluster::heal_network() {
  world().note("", "** the network heals");
  environment_.network.heal();
}

NodeName Cluster::writer() const {
  NodeSet writers;
  for (const auto& [node, server] : environment_.postgres.servers()) {
    if (server.takes_commits()) {
      writers.insert(node);
    }
  }
  return writers.size() == 1 ? *writers.begin() : NodeName{};
}

NodeName Cluster::vip_holder() const {
  NodeSet holders;
  for (const auto& [node, host] : environment_.hosts) {
    if (host.holds_vip) {
      holders.insert(node);
    }
  }
  return holders.size() == 1 ? *holders.begin() : NodeName{};
}

std::string Cluster::defect() {
  const NodeName& owner = record().primary.owner;
  if (owner.empty() || writer() != owner || record().operation) {
    return fmt::format("the owner '{}' is not settled as the one writer", owner);
  }
  if (!host(owner).settings.vip.empty() && vip_holder() != owner) {
    return fmt::format("{} is not the one holder of the virtual IP", owner);
  }
  if (record().protection != core::Protection::on ||
      record().voters.size() != std::min(nodes_.size(), core::max_voters) || !record().former_voters.empty()) {
    return "the lease does not rest on all of the nodes";
  }
  const core::SynchronousSet& synchronous = record().primary.synchronous;
  if (host(owner).settings.synchronous_mode != core::SynchronousMode::unmanaged &&
      (!synchronous.settled || synchronous.listed.empty())) {
    return "replication is not synchronous";
  }
  for (const auto& [node, standby] : environment_.postgres.servers()) {
    const bool is_listed = std::ranges::count(record().primary.priority, node) == 1 || !host(node).settings.promotable;
    const NodeName& cascades_from = record().members.at(node).cascades_from;
    const bool streams = standby.stream && standby.stream->source == (cascades_from.empty() ? owner : cascades_from);
    if (node != owner && (!streams || !is_listed)) {
      return fmt::format("{} is not a listed standby of {}", node, owner);
    }
  }
  for (const NodeName& node : nodes_) {
    if (!host(node).agent) {
      return fmt::format("no agent runs on {}", node);
    }
    const core::Snapshot snapshot = host(node).agent->snapshot();
    if (snapshot.coordinator.empty() || !snapshot.record || snapshot.record->version != record().version) {
      return fmt::format("{} has no coordinator, or an old record", node);
    }
    if (!snapshot.failover_ready && nodes_.size() > 2 && host(node).settings.auto_failover) {
      return fmt::format("{} says: {}", node, snapshot.obstacles.empty() ? "not ready" : snapshot.obstacles.front());
    }
  }
  return {};
}

int Cluster::count_events(const std::string& kind) const {
  return static_cast<int>(std::ranges::count(environment_.events, kind, &core::Event::kind));
}

}  // namespace efm::sim
