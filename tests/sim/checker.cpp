#include "sim/checker.h"

#include <algorithm>
#include <array>
#include <utility>

#include "sim/agent_process.h"

namespace efm::sim {

void Checker::on_promotion_by_hand(const NodeName& node) {
  const NodeName& owner = record().primary.owner;
  const Server& primary = environment_.postgres.servers().at(owner);
  data_.on_promotion_by_hand(node, primary.postmaster != Postmaster::absent || record().operation);
}

void Checker::on_loss_accepted() {
  data_.on_loss_accepted();
  synchronous_commits_.reset();
}

// Commits that the primary had acknowledged alone are gone with its disk.
void Checker::on_restore() {
  if (!synchronous_commits_) {
    return;
  }
  std::uint64_t kept = 0;
  for (const auto& [name, server] : environment_.postgres.servers()) {
    if (server.wal.continues_branch_of(*synchronous_commits_)) {
      kept = std::max(kept, server.wal.end());
    }
  }
  synchronous_commits_ = synchronous_commits_->up_to(kept);
}

void Checker::after_step() {
  for (; events_seen_ < environment_.events.size(); ++events_seen_) {
    const core::Event& event = environment_.events[events_seen_];
    if (event.kind == "internal_error" && !allows_internal_errors_) {
      fail(fmt::format("{}. {}", event.summary, event.happened));
    }
  }
  require(data_.after_step(record()));
  const Server* first_writer = nullptr;
  const Server* first_holder = nullptr;
  for (const auto& [name, server] : environment_.postgres.servers()) {
    const Host& host = environment_.hosts.at(name);
    Node& node = nodes_[name];
    watch(host, server, node);
    // The excuse is for the primary that was replaced, never for its successor. A guard needs none.
    const bool is_excused = node.is_excused && name != record().primary.owner;
    if ((!is_excused || (server.guard && !server.promoted_by_hand)) && server.takes_commits() &&
        std::exchange(first_writer, &server) != nullptr) {
      fail(fmt::format("two writers, one of them {}", name));
    }
    if (!is_excused && host.holds_vip && std::exchange(first_holder, &server) != nullptr) {
      fail(fmt::format("two holders of the virtual IP, one of them {}", name));
    }
  }
}

void Checker::watch(const Host& host, const Server& server, Node& node) const {
  const Time now = environment_.world.now();
  // An agent that starts, or wakes, has a timeout in which to find out where it stands.
  // One that has lost its state knows of no lease until it has joined again.
  const bool is_absent = !host.agent || host.agent->is_frozen() || host.storage.state.snapshot.index == 0;
  // During a pause an agent leaves a second writer alone unless it hears the first: the DBA may be moving the role.
  const bool is_unreachable = server.hung || environment_.network.is_cut_from_anyone(host.name);
  const bool is_by_hand = server.promoted_by_hand && host.name != record().primary.owner;
  const bool is_tolerated =
      is_by_hand && (server.promoted_at || is_unreachable || now < host.disk_stalled_until ||
                     record().protection != core::Protection::on || environment_.network.loss_percent > 0 ||
                     !record().allowed.contains(host.name));
  if (is_absent || is_tolerated || (node.is_excused && core::is_hands_off(record()))) {
    node.unguarded_until = now + host.settings.node_timeout;
  }
  node.is_excused = host.is_up && now < node.unguarded_until && (node.is_excused || is_unreachable || is_by_hand);
  if (!server.takes_commits() || server.hung || !has_witness(host.name)) {
    node.last_in_doubt = now;
  }
}

// Whether an agent can connect to that database, and tell all the others.
bool Checker::has_witness(const NodeName& node) const {
  const Network& network = environment_.network;
  return std::ranges::any_of(environment_.hosts, [&](const auto& entry) {
    const auto& [name, host] = entry;
    return name != node && host.agent && !host.agent->is_frozen() && network.connects(name, node) &&
           network.is_in_touch(name, node) && record().voters.contains(name);
  });
}

void Checker::on_record(const Host& host, const core::Record& record) {
  if (record.version < std::exchange(versions_[host.id], record.version)) {
    fail(fmt::format("{} went back to version {} of the record", host.name, record.version));
  }
  const auto [known, is_new] = records_.try_emplace(record.version, record);
  if (known->second != record) {
    fail(fmt::format("two records have version {}", record.version));
  }
  if (is_new) {
    trace(record);
    check_succession(std::prev(known)->second, record);
  }
}

void Checker::check_succession(const core::Record& before, const core::Record& after) {
  const NodeName& replaced = before.primary.owner;
  const bool has_new_owner = replaced != after.primary.owner;
  if (after.epoch < before.epoch || after.primary.epoch < before.primary.epoch ||
      (has_new_owner && after.primary.epoch == before.primary.epoch)) {
    fail(fmt::format("the epoch did not keep up in version {} of the record", after.version));
  }
  if (is_in_phase(after, core::Phase::shutting_down) && !is_in_phase(before, core::Phase::shutting_down)) {
    check_followers_have_stopped(before);
  }
  // The DBA answers for what an adopted server lacks.
  if (has_new_owner && !after.operation && !before.operation) {
    synchronous_commits_.reset();
    newest_writer_ = &environment_.postgres.servers().at(after.primary.owner);
  }
  // This holds even where two writers would be excused. The time allows for a decision that is slow to be committed.
  if (has_new_owner && !replaced.empty() &&
      environment_.world.now() - nodes_[replaced].last_in_doubt >
          2 * environment_.hosts.at(replaced).settings.node_timeout) {
    fail(fmt::format("{} was replaced although it has long been answering", replaced));
  }
}

void Checker::check_followers_have_stopped(const core::Record& record) const {
  if (!record.services) {
    return;
  }
  for (const auto& [name, group] : definitions(*record.services)) {
    const core::GroupRecord& state = record.services->groups.at(group->name);
    for (const core::Assignment& assignment : state.assignments) {
      if (group->follows_primary && assignment.node == record.primary.owner && !state.frozen &&
          assignment.stage != core::Stage::failed) {
        fail(fmt::format("{} is shut down before {} has stopped", assignment.node, name));
      }
    }
  }
}

void Checker::on_writable(const Server& server) {
  // A replaced primary that is restarted succeeds nobody, nor does a replaced candidate whose guard holds its commits.
  // What they acknowledge is still checked.
  const bool is_held_back = server.guard && !server.takes_commits();
  if ((nodes_[server.name].is_excused || is_held_back) && server.name != record().primary.owner) {
    return;
  }
  require(data_.on_writable(server, record()));
  if (record().operation && record().operation->accept_data_loss) {
    synchronous_commits_.reset();
  }
  if (synchronous_commits_ && !server.wal.contains(*synchronous_commits_)) {
    fail(fmt::format("{} takes writes without the synchronous commits up to {}", server.name,
                     to_string(Lsn{synchronous_commits_->end()})));
  }
  newest_writer_ = &server;
}

void Checker::on_commit(const Server& server, const Wal& acknowledged, bool is_synchronous) {
  if (&server == newest_writer_) {
    data_.on_commit(server, acknowledged);
  } else if (server.promoted_by_hand) {
    return;
  }
  if (!is_synchronous && !keeps_every_commit_) {
    // The DBA has let the primary give up synchronous replication, and the promise with it.
    synchronous_commits_.reset();
  } else if (&server == newest_writer_) {
    synchronous_commits_ = acknowledged;
  } else if (!newest_writer_->wal.contains(acknowledged)) {
    fail(fmt::format("{} acknowledged a synchronous commit that its successor {} lacks", server.name,
                     newest_writer_->name));
  }
}

void Checker::trace(const core::Record& record) const {
  if (!environment_.world.is_traced()) {
    return;
  }
  constexpr std::array protections{"on", "waived", "resuming"};
  NodeSet lineage;
  for (const auto& [name, member] : record.members) {
    if (member.in_lineage) {
      lineage.insert(name);
    }
  }
  const auto& operation = record.operation;
  environment_.world.note(
      "", "record {}: epoch {}, owner {}, voters [{}], lineage [{}], protection {}, acknowledgements {}{}",
      record.version, static_cast<std::uint64_t>(record.epoch), record.primary.owner, to_string(record.voters),
      to_string(lineage), protections.at(static_cast<std::size_t>(record.protection)), record.primary.commit_rule.count,
      operation ? fmt::format("; {} {}: {}", to_string(operation->kind), to_string(operation->phase),
                              operation->steps.back().detail)
                : "");
}

void Checker::require(const std::string& violation) const {
  if (!violation.empty()) {
    fail(violation);
  }
}

void Checker::fail(const std::string& what) const {
  throw Violation(fmt::format("at {}: {}", to_string(environment_.world.now()), what));
}

}  // namespace efm::sim
