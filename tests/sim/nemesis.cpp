#include "sim/nemesis.h"

#include <algorithm>

#include "sim/repair.h"

namespace efm::sim {
namespace {

constexpr Duration longest_wait_for_grants = 100ms;

// Until such a loss is noticed, a vote that is given up may leave a majority that needs the node without state.
bool lacks_state(Cluster& cluster) {
  return std::ranges::any_of(
      cluster.nodes(), [&](const NodeName& node) { return cluster.host(node).storage.state.snapshot.index == 0; });
}

}  // namespace

void Nemesis::rage() {
  Environment& environment = cluster_.environment();
  environment.postgres.write_percent = world_.pick<int>({0, 5, 50});
  environment.task_failure_percent = world_.pick<int>({0, 0, 10});
  environment.slow_task_percent = world_.pick<int>({0, 0, 15});
  environment.postgres.rescue_failure_percent = world_.pick<int>({0, 30, 100});
  promotes_by_hand_ = world_.chance(25);

  // Each run has its own few favourites, so that rare combinations turn up more often than an even mix would make them.
  const std::vector all{&Nemesis::strike_agent, &Nemesis::strike_database, &Nemesis::strike_host,
                        &Nemesis::strike_network, &Nemesis::give_order};
  auto strikes = all;
  for (int favourites = 3; favourites > 0; --favourites) {
    strikes.insert(strikes.end(), 4, world_.pick(all));
  }
  is_raging_ = true;
  // Once only, and while all vote: a majority that needs a node without state is lost for good.
  if (cluster_.nodes().size() > 2 && world_.chance(10)) {
    const NodeName node = choose_victim();
    cluster_.lose_state(node);
    taken_down_.insert(node);
    undo_later([this, node] { cluster_.start_agent(node); });
  }
  for (int count = world_.draw(2, 24); count > 0; --count) {
    (this->*world_.pick(strikes))(choose_victim());
    // Without a DBA the standbys would soon be used up.
    if (world_.chance(30)) {
      tend_standbys(cluster_);
    }
    // An operation is over in a moment, so chance alone would seldom hit one.
    const Time end = world_.now() + world_.draw(0ms, world_.chance(30) ? 500ms : 9s);
    while (cluster_.run_until([&, version = cluster_.record().version] { return cluster_.record().version != version; },
                              end - world_.now())) {
      if (cluster_.record().operation && world_.chance(30)) {
        cluster_.run(world_.draw(0ms, 60ms));
        break;
      }
    }
  }
  cluster_.run(world_.draw(0ms, 8s));
  is_raging_ = false;
}

void Nemesis::harass_agents() {
  const NodeName primary = cluster_.writer();
  std::vector<NodeName> order = cluster_.nodes();
  const auto in_any_order = [&](const std::function<void(const NodeName&)>& action) {
    for (std::size_t i = 0; i < order.size(); ++i) {
      std::swap(order[i], order[i + world_.draw() % (order.size() - i)]);
      action(order[i]);
    }
  };

  const NodeName victim = choose_victim();
  cluster_.kill_agent(victim);
  expect_writes_for(world_.draw(0ms, 12s), primary);
  cluster_.start_agent(victim);
  expect_writes_for(2s, primary);

  in_any_order([&](const NodeName& node) {
    cluster_.stop_agent(node);
    expect_writes_for(world_.draw(0ms, world_.chance(50) ? 20ms : 6s), primary);
  });
  while (std::ranges::any_of(order, [&](const NodeName& node) { return cluster_.host(node).agent != nullptr; })) {
    expect_writes_for(1s, primary);
  }
  in_any_order([&](const NodeName& node) {
    cluster_.start_agent(node);
    expect_writes_for(world_.draw(0ms, world_.chance(50) ? 20ms : 8s), primary);
  });
  expect_writes_for(6s, primary);
}

void Nemesis::expect_writes_for(Duration duration, const NodeName& primary) {
  const bool has_vip = !cluster_.host(primary).settings.vip.empty();
  const auto is_serving = [&] {
    return cluster_.writer() == primary && (!has_vip || cluster_.vip_holder() == primary);
  };
  const Server& server = *cluster_.server(primary);
  const Time end = world_.now() + duration;
  const auto has_stopped = [&] {
    was_waived_ = was_waived_ || cluster_.record().protection == core::Protection::waived;
    return !is_serving();
  };
  while (cluster_.run_until(has_stopped, end - world_.now())) {
    // The visit that ends a guard's waiver brings one grant, and the lease may take more.
    const bool awaits_grants = std::exchange(was_waived_, false) && server.is_writable() && !server.takes_commits();
    if (!awaits_grants || !cluster_.run_until(is_serving, longest_wait_for_grants)) {
      throw Violation(
          fmt::format("at {}: {} lost its role though only agents had stopped", to_string(world_.now()), primary));
    }
  }
}

NodeName Nemesis::choose_victim() {
  const core::Record& record = cluster_.record();
  if (record.operation && !record.operation->candidate.empty() && world_.chance(40)) {
    return record.operation->candidate;
  }
  return world_.chance(50) ? record.primary.owner : world_.pick(cluster_.nodes());
}

void Nemesis::strike_agent(const NodeName& node) {
  if (world_.chance(35)) {
    cluster_.freeze_agent(node);
    return undo_later([this, node] { cluster_.thaw_agent(node); });
  }
  if (world_.chance(35)) {
    cluster_.stop_agent(node);
  } else {
    cluster_.kill_agent(node);
  }
  undo_later([this, node] { cluster_.start_agent(node); });
}

void Nemesis::strike_database(const NodeName& node) {
  if (promotes_by_hand_ && world_.chance(30)) {
    return cluster_.promote_by_hand(world_.pick(cluster_.nodes()));
  }
  switch (world_.draw(0, 6)) {
    case 0:
      cluster_.hang_database(node);
      return undo_later([this, node] { cluster_.hang_database(node, false); });
    case 1:
      cluster_.refuse_clients(node);
      return undo_later([this, node] { cluster_.refuse_clients(node, false); });
    case 2:
      taken_down_.insert(node);
      cluster_.stop_database(node);
      // A restart. A DBA who started a primary much later, with no agent there, could make a second one.
      if (const Server* server = cluster_.server(node);
          server != nullptr && server->postmaster == Postmaster::stopping && !server->hung && world_.chance(50)) {
        cluster_.run_until([&] { return server->postmaster == Postmaster::absent; }, 1s);
        cluster_.start_database(node);
      }
      return;
    case 3:
      return cluster_.hold_replay(world_.pick(cluster_.nodes()), world_.draw(0ms, 9s));
    default:
      taken_down_.insert(node);
      cluster_.kill_database(node);
  }
}

void Nemesis::strike_host(const NodeName& node) {
  switch (world_.draw(0, 8)) {
    case 0:
      return cluster_.stall_disk(node, world_.draw(100ms, 8s));
    case 1:
      cluster_.freeze_agent(node);
      cluster_.hang_database(node);
      return undo_later([this, node] {
        cluster_.thaw_agent(node);
        cluster_.hang_database(node, false);
      });
    case 2:
      for (const NodeName& any : cluster_.nodes()) {
        cluster_.power_off(any);
        undo_later([this, any] { cluster_.power_on(any); });
      }
      return;
    case 3:
      world_.note(node, "** the record's disk is slow");
      cluster_.host(node).storage.time_per_write = world_.draw(50ms, 1s);
      return undo_later([this, node] { cluster_.host(node).storage.time_per_write = {}; });
    default:
      cluster_.power_off(node);
      undo_later([this, node] { cluster_.power_on(node); });
  }
}

void Nemesis::strike_network(const NodeName& node) {
  const Cut what = world_.chance(20) ? Cut::agents_only : Cut::everything;
  const NodeName other = world_.pick(cluster_.nodes());
  switch (world_.draw(0, 7)) {
    case 0:
      cluster_.cut(node, other, what);
      cluster_.cut(other, node, what);
      break;
    case 1:
      cluster_.cut(node, other, what);
      break;
    case 2: {
      const bool is_deaf = world_.chance(50);
      for (const NodeName& any : cluster_.nodes()) {
        cluster_.cut(is_deaf ? any : node, is_deaf ? node : any, what);
      }
      break;
    }
    case 3: {
      Network& network = cluster_.environment().network;
      network.max_delay = world_.pick<Duration>({50ms, 400ms, 2s});
      network.loss_percent = world_.pick<int>({0, 10, 50});
      world_.note("", "** delays of up to {}, {}% loss", to_string(network.max_delay), network.loss_percent);
      break;
    }
    case 4:
      cluster_.partition({node, other}, what);
      break;
    default:
      cluster_.partition({node}, what);
  }
  undo_later([this] { cluster_.heal_network(); });
}

void Nemesis::give_order(const NodeName& node) {
  namespace command = core::command;
  const auto order = [this](const std::string& words, const core::ClusterCommand& what) {
    const NodeName asked = world_.pick(cluster_.nodes());
    world_.note(asked, "** efmctl {}", words);
    cluster_.ask(asked, what);
  };
  const int dice = world_.draw(0, 19);
  if (dice < 4) {
    order("pause", command::Pause{true});
    undo_later([order] { order("unpause", command::Pause{false}); });
  } else if (dice == 4) {
    order("stop-cluster", command::StopCluster{});
    for (const NodeName& any : cluster_.nodes()) {
      undo_later([this, any] { cluster_.start_agent(any); });
    }
  } else if (dice == 5) {
    order("reset-members", command::ResetMembers{});
  } else if (dice == 6 && !lacks_state(cluster_)) {
    order("disallow-node " + node, command::DisallowNode{node});
    undo_later([order, node] { order("allow-node " + node, command::AllowNode{node}); });
  } else if (dice == 7 || dice == 8) {
    order("db-restart", command::RestartDatabases{.in_place = dice == 7});
  } else {
    const command::Promote promote{.switchover = world_.chance(60),
                                   .target = world_.chance(30) ? world_.pick(cluster_.nodes()) : ""};
    order(fmt::format("promote{} {}", promote.switchover ? " -switchover" : "", promote.target), promote);
  }
}

void Nemesis::undo_later(std::function<void()> undo) {
  world_.after(world_.draw(0ms, world_.chance(30) ? 2s : 20s), [this, undo = std::move(undo)] {
    if (is_raging_) {
      undo();
    }
  });
}

}  // namespace efm::sim
