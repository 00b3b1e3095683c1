#include "sim/scenario.h"

#include "sim/accidents.h"
#include "sim/cluster.h"
#include "sim/nemesis.h"
#include "sim/repair.h"

namespace efm::sim {
namespace {

constexpr std::uint64_t seeds_per_run_with_codec = 50;

std::string draw_synchronous_standby_names(World& dice, int databases) {
  if (dice.chance(50)) {
    return {};
  }
  // The list by name leaves a standby that is enough for b and c.
  return dice.pick(databases > 2 ? std::vector<std::string>{"ANY 1 (*)", "ANY 2 (*)", "ANY 1 (b, c)"}
                                 : std::vector<std::string>{"ANY 1 (*)"});
}

Layout draw_layout(const Scenario& scenario) {
  World dice(~scenario.seed, false);
  const int size = dice.pick<int>({2, 3, 3, 3, 3, 3, 4, 4, 4, 5, dice.draw(5, 7)});
  Layout layout{.seed = scenario.seed,
                .uses_codec = scenario.seed % seeds_per_run_with_codec == 0,
                .is_traced = scenario.is_traced};
  layout.witnesses = dice.draw(0, std::min(2, size - 2));
  layout.databases = size - layout.witnesses;
  layout.primary = NodeName(1, static_cast<char>('a' + dice.draw(0, layout.databases - 1)));
  layout.synchronous_standby_names = draw_synchronous_standby_names(dice, layout.databases);

  layout.has_guard = dice.chance(40);
  const auto mode = dice.chance(60)
                        ? core::SynchronousMode::unmanaged
                        : dice.pick<core::SynchronousMode>({core::SynchronousMode::on, core::SynchronousMode::strict});
  const bool has_vip = dice.chance(70);
  const bool rewinds = dice.chance(70);
  const bool lowers_acknowledgements = dice.chance(20);
  const bool gives_up_synchronous = dice.chance(10);
  const bool rescues_wal = dice.chance(90);
  const Duration timeout = dice.chance(50) ? 5s : 3s;
  const NodeName odd_one(1, static_cast<char>('a' + dice.draw(0, 9)));
  layout.configure = [=](core::Settings& settings) {
    settings.node_timeout = settings.self == odd_one ? timeout + 2s : timeout;
    settings.local_timeout = timeout;
    settings.vip = has_vip ? settings.vip : "";
    settings.auto_rewind = rewinds;
    settings.wal_rescue_timeout = rescues_wal ? settings.wal_rescue_timeout : 0s;
    settings.synchronous_mode = mode;
    settings.lower_acknowledgements = lowers_acknowledgements;
    settings.give_up_synchronous = gives_up_synchronous;
  };
  if (scenario.is_traced) {
    fmt::print(
        "seed {}: {} databases, {} witnesses, synchronous '{}' (lower {}, give up {}), VIP {}, rewind {}, "
        "timeout {} (2s more on {}), guard {}, synchronous mode {}\n",
        scenario.seed, layout.databases, layout.witnesses, layout.synchronous_standby_names, lowers_acknowledgements,
        gives_up_synchronous, has_vip, rewinds, to_string(timeout), odd_one, layout.has_guard, static_cast<int>(mode));
  }
  return layout;
}

NodeSet stopped_databases(Cluster& cluster) {
  NodeSet nodes;
  for (const auto& [node, server] : cluster.environment().postgres.servers()) {
    if (server.was_shut_down) {
      nodes.insert(node);
    }
  }
  return nodes;
}

}  // namespace

Verdict play(const Scenario& scenario) {
  Verdict verdict;
  try {
    Cluster cluster(draw_layout(scenario));
    cluster.environment().wire.tamper = scenario.tamper;
    if (cluster.record().primary.priority.size() > 2 && cluster.world().chance(30)) {
      const auto& standbys = cluster.record().primary.priority;
      Postgres::point_at(*cluster.server(standbys.back()), standbys.front());
      cluster.run(3s);
    }
    Nemesis nemesis(cluster);
    NodeSet taken_down;
    if (!scenario.accident && cluster.world().chance(10)) {
      nemesis.harass_agents();
    } else if (scenario.accident || cluster.world().chance(30)) {
      (scenario.accident ? scenario.accident : suffer_accident)(cluster);
      // Only what the DBA has stopped is the DBA's to start.
      taken_down = stopped_databases(cluster);
    } else {
      nemesis.rage();
      taken_down = nemesis.databases_taken_down();
    }
    repair(cluster, taken_down);

    for (const core::Operation& operation : cluster.record().history) {
      if (operation.ending == core::Ending::cancelled) {
        ++verdict.cancellations;
      } else {
        ++(operation.kind == core::OperationKind::failover ? verdict.failovers : verdict.planned_changes);
      }
    }
  } catch (const std::exception& error) {
    verdict.violation = error.what();
  }
  return verdict;
}

}  // namespace efm::sim
