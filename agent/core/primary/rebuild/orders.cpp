#include "core/primary/rebuild/orders.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "core/cluster/announcements.h"
#include "core/primary/failover/adoption.h"
#include "core/primary/failover/replacement.h"
#include "core/primary/planned/stages.h"
#include "core/primary/rebuild/cloning.h"
#include "core/primary/role/primary_role.h"

namespace efm::core {
namespace {

// A request must not lie in wait, and replace data long after the DBA has given up on it.
constexpr Duration longest_wait_for_rebuild = std::chrono::minutes{1};

bool is_under_way(const std::optional<Rebuild>& rebuild) {
  return rebuild && rebuild->ending == Ending::none;
}

NodeSet standby_members(const Record& record) {
  return nodes_where(record.members, [&](const NodeName& node, const Member& member) {
    return member.has_database && node != record.primary.owner;
  });
}

std::optional<std::string> adopt_objection(const View& view, const Record& next, const command::Adopt& command) {
  const NodeName& owner = next.primary.owner;
  const Report* report = view.owner_report();
  if (owner.empty()) {
    return "No primary database has been found.";
  }
  if (report == nullptr) {
    return fmt::format("The agent on the primary {} cannot be heard. Start it.", owner);
  }
  const Database& database = report->database;
  if (is_running_standby(database)) {
    return fmt::format(
        "The database on {} is in recovery. Let a restore finish, with pg_wal_replay_resume() if it has paused at its "
        "target; otherwise see efmctl cluster-status.",
        owner);
  }
  if (!is_running_primary(database)) {
    return fmt::format(
        "The agent on {} finds no running primary: {}. Start the server. If db.data.dir, db.config.dir, db.bin or "
        "db.service.name have changed, correct them and restart that agent.",
        owner, database.error);
  }
  if (database.system_id != command.system_id) {
    return fmt::format("The database on {} has changed meanwhile. Run the command again.", owner);
  }
  if (const NodeSet writers = writers_by_hand(view); !writers.empty()) {
    return fmt::format("{} takes writes too. Stop it first.", to_string(writers));
  }
  const auto follows = [&](const NodeName& node) { return next.members.at(node).in_lineage; };
  if (!is_foreign(next, database) && !next.primary.is_disputed && std::ranges::all_of(standby_members(next), follows)) {
    return fmt::format("There is nothing to adopt: every standby follows {}.{}", owner,
                       next.paused ? " efmctl unpause ends the pause." : "");
  }
  return std::nullopt;
}

void track_clone(const View& view, Record& next, RebuildOrder order) {
  begin_job(next.jobs, order.id, "create-standby", fmt::format("Make {} a standby.", order.node),
            {"ordered", view.now.wall(), fmt::format("{} is to follow {}.", order.node, next.primary.owner)});
  order.run = view.members.at(order.node).run;
  next.rebuilds.push_back(std::move(order));
}

// True once the order is done with.
bool review_request(const View& view, Record& next, RebuildOrder& order) {
  const auto end = [&](Ending ending, const std::string& what) {
    end_job(next.jobs, order.id, ending, view.now.wall(), fmt::format("{} {}", order.node, what));
    return true;
  };
  const Member* member = find_member(next, order.node);
  const Report* report = view.report_of(order.node);
  if (report == nullptr) {
    const bool is_gone = member == nullptr || member->presence != Presence::present;
    return is_gone && end(Ending::cancelled, "is no longer heard, so the outcome is unknown.");
  }
  if (report->rebuild && report->rebuild->id == order.id) {
    const Rebuild& rebuild = *report->rebuild;
    if (rebuild.ending != Ending::none) {
      const bool is_done = rebuild.ending == Ending::succeeded;
      return end(rebuild.ending, (is_done ? "runs as a standby: " : "was not made a standby: ") + rebuild.detail);
    }
    order.has_begun = true;
    return false;
  }
  if (order.has_begun || view.members.at(order.node).run != order.run) {
    return end(Ending::cancelled, "no longer reports on it, as after a restart of its agent.");
  }
  const Job* job = find_job(next.jobs, order.id);
  const bool is_overdue = job == nullptr || view.now.wall() > job->steps.front().at + longest_wait_for_rebuild;
  return (is_overdue || next.operation) && end(Ending::cancelled, "was busy, and has not begun.");
}

bool review_standing_order(const View& view, Record& next, RebuildOrder& order) {
  const auto note = [&](const char* name, const std::string& what) {
    add_step(next.jobs, order.id, {name, view.now.wall(), fmt::format("{} {}", order.node, what)});
  };
  const Member* member = find_member(next, order.node);
  if (member == nullptr || !member->has_database || order.node == next.primary.owner) {
    return true;
  }
  const Report* report = view.report_of(order.node);
  if (report == nullptr) {
    if (member->presence != Presence::present && !std::exchange(order.has_failed, true)) {
      note("waiting", "is rebuilt when its agent is back.");
    }
    return false;
  }
  const bool is_obeying = report->rebuild && report->rebuild->id == order.id;
  if (is_obeying && report->rebuild->ending == Ending::succeeded) {
    note("rebuilt", "runs as a standby: " + report->rebuild->detail);
    return true;
  }
  if (member->in_lineage && !is_under_way(report->rebuild)) {
    note("following", "streams from the primary.");
    return true;
  }
  if (is_obeying && !std::exchange(order.has_begun, true)) {
    note("rebuilding", "is being made a standby.");
  }
  if (is_obeying && report->rebuild->ending == Ending::cancelled && !std::exchange(order.has_failed, true)) {
    note("waiting", "could not be made a standby: " + report->rebuild->detail);
  }
  return false;
}

// The job ends when there is nothing left to watch. Orders that have failed stand all the same.
void conclude_adoption(const View& view, Record& next, RequestId id) {
  NodeSet waiting;
  for (const RebuildOrder& order : next.rebuilds) {
    if (order.id == id && !order.has_failed) {
      return;
    }
    if (order.id == id) {
      waiting.insert(order.node);
    }
  }
  // A node that is away has not failed at anything.
  const bool has_failed =
      std::ranges::any_of(waiting, [&](const NodeName& node) { return view.members.contains(node); });
  end_job(next.jobs, id, has_failed ? Ending::cancelled : Ending::succeeded, view.now.wall(),
          waiting.empty()
              ? fmt::format("Every standby follows {}.", next.primary.owner)
              : fmt::format(
                    "The adoption stands and {} is the primary, but {} has yet to follow it. The agents keep trying.",
                    next.primary.owner, to_string(waiting)));
}

}  // namespace

Reply obey_adopt(const View& view, Draft& draft, RequestId id, const command::Adopt& command) {
  Record& next = draft.next;
  const NodeName owner = next.primary.owner;
  Reply begun{.ok = true, .text = fmt::format("The data on {} is adopted.", owner), .follow = id};
  if (find_job(next.jobs, id) != nullptr) {
    return begun;
  }
  if (const auto busy = why_busy(next)) {
    return refusal(*busy);
  }
  if (const auto objection = adopt_objection(view, next, command)) {
    return refusal(*objection);
  }
  const Database& database = view.owner_report()->database;
  begin_job(next.jobs, id, "adopt", fmt::format("Adopt the data on {}.", owner),
            {"adopted", view.now.wall(),
             fmt::format("The system identifier is {}, and the timeline {}. No standby counts until it follows.",
                         database.system_id, database.wal.timeline)});
  std::set<std::string> lost_slots = next.primary.logical_slots;
  std::erase_if(lost_slots, [&](const std::string& slot) { return database.logical_slots.contains(slot); });
  if (!lost_slots.empty()) {
    add_step(next.jobs, id,
             {"slots lost", view.now.wall(), fmt::format("Make these logical slots anew: {}.", to_string(lost_slots))});
  }

  next.primary.is_disputed = false;
  adopt(view, draft, owner);
  if (std::exchange(next.paused, false)) {
    draft.events.push_back(announce::pause_changed(false));
  }
  for (const RebuildOrder& order : std::exchange(next.rebuilds, {})) {
    end_job(next.jobs, order.id, Ending::cancelled, view.now.wall(), "efmctl adopt has taken its place.");
  }
  for (const NodeName& node : standby_members(next)) {
    next.rebuilds.push_back({.id = id, .node = node});
  }
  conclude_adoption(view, next, id);
  return begun;
}

Reply obey_rebuild(const View& view, Draft& draft, RequestId id, const command::RebuildNode& command) {
  Record& next = draft.next;
  if (find_job(next.jobs, id) == nullptr) {
    if (const auto objection = clone_objection(view, command.node, command.request)) {
      return refusal(*objection);
    }
    const bool is_ordered = std::ranges::any_of(
        next.rebuilds, [&](const RebuildOrder& order) { return order.node == command.node && order.request; });
    if (is_ordered || is_under_way(view.report_of(command.node)->rebuild)) {
      return refusal(fmt::format("{} is being made a standby already.", command.node));
    }
    track_clone(view, next, {.id = id, .node = command.node, .request = command.request});
  }
  return {.ok = true, .text = fmt::format("{} is told to clone.", command.node), .follow = id};
}

void review_rebuilds(const View& view, Draft& draft) {
  Record& next = draft.next;
  // A node's own create-standby needs no coordinator, so it is learnt of from the report.
  for (const auto& [node, voice] : view.members) {
    const std::optional<Rebuild>& rebuild = voice.report->rebuild;
    const bool is_new = is_under_way(rebuild) && rebuild->is_requested && find_job(next.jobs, rebuild->id) == nullptr &&
                        std::ranges::count(next.rebuilds, rebuild->id, &RebuildOrder::id) == 0;
    if (is_new) {
      track_clone(view, next,
                  {.id = rebuild->id, .node = node, .request = command::CreateStandby{}, .has_begun = true});
    }
  }
  std::set<RequestId> adoptions;
  for (RebuildOrder& order : std::exchange(next.rebuilds, {})) {
    if (!order.request) {
      adoptions.insert(order.id);
    }
    if (!(order.request ? review_request(view, next, order) : review_standing_order(view, next, order))) {
      next.rebuilds.push_back(std::move(order));
    }
  }
  for (const RequestId id : adoptions) {
    conclude_adoption(view, next, id);
  }
}

}  // namespace efm::core
