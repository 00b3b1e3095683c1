#include "core/primary/readiness/readiness.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "core/cluster/node.h"
#include "core/primary/failover/diagnosis.h"
#include "core/primary/failover/preference.h"
#include "core/primary/failover/succession.h"
#include "core/primary/readiness/checklist.h"
#include "core/primary/readiness/comparison.h"
#include "core/reset/orders.h"

namespace efm::core {
namespace {

// A concern, and the agent that has found it.
struct Testimony {
  const NodeName* finder;
  const Concern* concern;
};

using Testimonies = std::vector<Testimony>;

const Readiness* readiness_of(const View& view, const NodeName& node) {
  const Report* report = view.report_of(node);
  return report != nullptr && report->readiness ? &*report->readiness : nullptr;
}

// That a node is gone is told in other ways, and what was found of it before is of no use.
Testimonies testimonies(const View& view, const auto& is_wanted) {
  Testimonies found;
  for (const auto& [finder, voice] : view.members) {
    if (!voice.report->readiness) {
      continue;
    }
    for (const Concern& concern : voice.report->readiness->concerns) {
      if (view.report_of(concern.node) != nullptr && is_wanted(finder, concern)) {
        found.push_back({&finder, &concern});
      }
    }
  }
  return found;
}

bool spoils_candidate(const Concern& concern) {
  return concern.spoils_promotion || concern.spoils_vote;
}

// What the primary could not do with a standby does not matter once the primary has failed.
Testimonies doubts_about_standbys(const View& view) {
  const NodeName& owner = view.record.primary.owner;
  return testimonies(view, [&](const NodeName& finder, const Concern& concern) {
    return finder != owner && concern.node != owner && spoils_candidate(concern);
  });
}

bool hides_its_wal(const Concern& concern) {
  return concern.check == check::address || concern.check == check::streaming;
}

void add_concerns(std::vector<Obstacle>& obstacles, const Testimonies& found) {
  for (const Testimony& testimony : found) {
    obstacles.push_back({Obstacle::not_ready, to_string(*testimony.concern)});
  }
}

void review_successor(const View& view, std::vector<Obstacle>& obstacles) {
  const Positions positions = standby_positions(view);
  const std::optional<NodeName> successor = best_candidate(view, positions);
  if (!successor) {
    return;
  }
  Testimonies doubts = doubts_about_standbys(view);
  // Where replication is synchronous, the DBA has chosen that a lone standby's commits wait for the old primary.
  std::erase_if(doubts, [&](const Testimony& doubt) {
    return positions.size() == 1 && view.record.primary.commit_rule.count > 0 &&
           doubt.concern->check == check::synchronous;
  });
  if (std::ranges::any_of(doubts, [&](const Testimony& doubt) { return doubt.concern->node == *successor; })) {
    std::erase_if(doubts, [&](const Testimony& doubt) { return unfitness(view, doubt.concern->node).has_value(); });
    return add_concerns(obstacles, doubts);
  }
  if (!has_been_examined(view, *successor)) {
    obstacles.push_back({Obstacle::not_checked, fmt::format("The checks of {} have yet to finish.", *successor)});
  }

  // A failover waits rather than give up commits for the sake of the domain.
  for (const Testimony& doubt : doubts) {
    const NodeName& node = doubt.concern->node;
    if (hides_its_wal(*doubt.concern) && positions.contains(node) && is_kept_out_by_domain(view.record, node)) {
      add_concerns(obstacles, {doubt});
    }
  }

  // Under synchronous replication, a failover may need the final position or the WAL of any standby.
  std::erase_if(doubts, [](const Testimony& doubt) {
    return doubt.concern->check != check::configuration && !doubt.concern->spoils_vote &&
           !hides_its_wal(*doubt.concern);
  });
  Positions consulted = positions;
  for (const Testimony& doubt : doubts) {
    consulted.erase(doubt.concern->node);
  }
  if (!doubts.empty() && !commit_obstacle(view, positions) && commit_obstacle(view, consulted)) {
    add_concerns(obstacles, doubts);
  }
}

NodeSet surviving_members(const View& view) {
  NodeSet survivors = heard_members(view);
  survivors.erase(view.record.primary.owner);
  return survivors;
}

void review_votes(const View& view, std::vector<Obstacle>& obstacles) {
  const Record& record = view.record;
  NodeSet able = surviving_members(view);
  const Testimonies unable = testimonies(view, [&](const NodeName&, const Concern& concern) {
    return concern.spoils_vote && concern.node != record.primary.owner && record.voters.contains(concern.node);
  });
  for (const Testimony& testimony : unable) {
    able.erase(testimony.concern->node);
  }
  if (!is_majority(able, record.voters) && !can_break_tie(record, able)) {
    add_concerns(obstacles, unable);
  }
}

void review_resets(const View& view, std::vector<Obstacle>& obstacles) {
  const Record& record = view.record;
  const NodeName& owner = record.primary.owner;
  NodeSet runners = surviving_members(view);
  const bool awaits_reset = view.settings.reset.database_takeover_is_fenced && !record.resets.watchdogs.contains(owner);
  if (is_majority(runners, record.voters) && !awaits_reset) {
    return;
  }
  const Testimonies failures = testimonies(
      view, [&](const NodeName&, const Concern& concern) { return concern.spoils_reset && concern.node == owner; });
  // Only voters try the devices.
  std::erase_if(runners, [&](const NodeName& node) { return !record.voters.contains(node); });
  for (const Testimony& failure : failures) {
    runners.erase(*failure.finder);
  }
  if (next_order(reset_plan(record), owner, 0, runners, {}).runner.empty()) {
    add_concerns(obstacles, failures);
  }
}

// Nobody is promoted while the primary's virtual IP answers, whoever it is that answers, or while it cannot be pinged.
void review_virtual_ip(const View& view, std::vector<Obstacle>& obstacles) {
  const NodeName& owner = view.record.primary.owner;
  add_concerns(obstacles, testimonies(view, [&](const NodeName&, const Concern& concern) {
                 return concern.check == check::vip_taken && concern.node == owner;
               }));
  const Testimonies mute = testimonies(view, [&](const NodeName& finder, const Concern& concern) {
    return concern.check == check::ping && finder != owner;
  });
  if (mute.size() >= surviving_members(view).size()) {
    add_concerns(obstacles, mute);
  }
}

bool stands_in_the_way(const View& view, const NodeName& candidate, const command::Promote& command,
                       const NodeName& finder, const Concern& concern) {
  const NodeName& owner = view.record.primary.owner;
  if (concern.node == owner) {
    return concern.spoils_vote || concern.check == check::vip_taken || (concern.spoils_return && command.switchover);
  }
  const bool needs_no_stream = finder == owner && (!command.switchover || !command.settings_source.empty());
  const bool is_excused = concern.check == check::streaming
                              ? needs_no_stream
                              : concern.check == check::fence_script && !command.run_scripts;
  return concern.node == candidate && spoils_candidate(concern) && !is_excused;
}

// The link is down; or no other agent gets through to the primary's address, and it does not to the ping server.
// The agents' word alone is not enough, since a primary that they cannot reach may still have its clients.
const Concern* proof_of_lost_link(const View& view, const Readiness& own) {
  const NodeName& self = view.settings.self;
  const auto is_link_down = [&](const Concern& concern) { return concern.is_cut_off && concern.node == self; };
  if (const auto down = std::ranges::find_if(own.concerns, is_link_down); down != own.concerns.end()) {
    return &*down;
  }
  const auto silent = std::ranges::find(own.concerns, check::ping_server, &Concern::check);
  if (silent == own.concerns.end()) {
    return nullptr;
  }
  const Testimonies others =
      testimonies(view, [&](const NodeName&, const Concern& each) { return is_link_down(each); });
  return !others.empty() && others.size() + 1 >= view.members.size() ? &*silent : nullptr;
}

bool keeps_its_clients(const View& view, const NodeName& node) {
  const Readiness* readiness = readiness_of(view, node);
  const auto loses_them = [&](const NodeName& finder, const Concern& concern) {
    const bool lacks_vip = concern.check == check::vip_interface || concern.check == check::privileges;
    const bool is_unreachable =
        concern.is_cut_off || concern.check == check::address || concern.check == check::ping_server;
    return concern.node == node && finder != view.record.primary.owner && (lacks_vip || is_unreachable);
  };
  return readiness != nullptr && readiness->examined.contains(node) && testimonies(view, loses_them).empty();
}

}  // namespace

std::string to_string(const Concern& concern) {
  return concern.cure.empty() ? concern.cause : fmt::format("{} {}", concern.cause, concern.cure);
}

std::vector<Concern> all_concerns(const View& view) {
  std::set<std::string> told;
  const auto is_new = [&](const NodeName&, const Concern& concern) { return told.insert(to_string(concern)).second; };
  std::vector<Concern> concerns;
  for (const Testimony& testimony : testimonies(view, is_new)) {
    concerns.push_back(*testimony.concern);
  }
  return concerns;
}

NodeSet doubtful_standbys(const View& view, const Positions& positions) {
  NodeSet doubtful;
  NodeSet hidden;
  NodeSet useless;
  for (const Testimony& doubt : doubts_about_standbys(view)) {
    doubtful.insert(doubt.concern->node);
    if (hides_its_wal(*doubt.concern)) {
      hidden.insert(doubt.concern->node);
    }
    if (doubt.concern->check != check::streaming && view.record.primary.commit_rule.count == 0) {
      useless.insert(doubt.concern->node);
    }
  }
  // Before a failure a standby is ahead only by chance.
  if (is_owner_writable(view) && !view.record.operation) {
    return doubtful;
  }
  // Passing over one whose WAL nobody can fetch loses commits. Only asynchronous ones may be lost, and only to avoid
  // a primary that could not serve.
  for (const auto& [node, position] : positions) {
    const auto holds_as_much = [&, &own = position](const auto& other) {
      return !hidden.contains(other.first) && !holds_more(own, other.second);
    };
    if (hidden.contains(node) && !useless.contains(node) && std::ranges::none_of(positions, holds_as_much)) {
      doubtful.erase(node);
    }
  }
  return doubtful;
}

bool has_been_examined(const View& view, const NodeName& node) {
  const Readiness* own = readiness_of(view, node);
  if (own != nullptr && !own->examined.contains(node)) {
    return false;
  }
  bool is_awaited = false;
  for (const auto& [other, voice] : view.members) {
    if (other != node && voice.report->readiness && voice.report->probes) {
      if (voice.report->readiness->examined.contains(node)) {
        return true;
      }
      is_awaited = true;
    }
  }
  return !is_awaited;
}

std::vector<Obstacle> readiness_obstacles(const View& view) {
  std::vector<Obstacle> obstacles;
  review_successor(view, obstacles);
  review_votes(view, obstacles);
  review_resets(view, obstacles);
  review_virtual_ip(view, obstacles);
  std::set<std::string> told;
  std::erase_if(obstacles, [&](const Obstacle& obstacle) { return !told.insert(obstacle.text).second; });
  return obstacles;
}

std::optional<std::string> readiness_objection(const View& view, const NodeName& candidate,
                                               const command::Promote& command) {
  std::vector<Concern> concerns;
  for (const Testimony& testimony : testimonies(view, [&](const NodeName&finder, const Concern&concern) {
         return stands_in_the_way(view, candidate, command, finder, concern);
       })) {
    concerns.push_back(*testimony.concern);
  }
  if (command.switchover) {
    std::ranges::move(compare_for_return(view, candidate), std::back_inserter(concerns));
  }
  if (concerns.empty() || command.skip_checks) {
    return std::nullopt;
  }
  std::string text =
      fmt::format("{} stays the primary, because a change to {} would go wrong.", view.record.primary.owner, candidate);
  for (const Concern& concern : concerns) {
    text += "\n" + to_string(concern);
  }
  return text + "\nIf you know that this does no harm, -skip-checks goes ahead all the same.";
}

std::optional<std::string> lost_clients(const View& view) {
  const Readiness* own = readiness_of(view, view.settings.self);
  const Concern* proof = view.is_owner() && own != nullptr ? proof_of_lost_link(view, *own) : nullptr;
  if (proof == nullptr || !failover_obstacles(view).empty()) {
    return std::nullopt;
  }
  const bool can_do_better = std::ranges::any_of(view.record.primary.priority, [&](const NodeName& node) {
    return !unfitness(view, node) && keeps_its_clients(view, node);
  });
  return can_do_better ? std::optional{proof->cause} : std::nullopt;
}

}  // namespace efm::core
