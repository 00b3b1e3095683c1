#include "postgres/rejoin.h"

#include <fmt/core.h>

#include "postgres/clone.h"
#include "postgres/rebuild_marker.h"
#include "postgres/recovery.h"
#include "postgres/rewind.h"
#include "postgres/saved_wal.h"
#include "postgres/settle.h"
#include "postgres/shutdown.h"
#include "postgres/slots.h"
#include "postgres/startup.h"

namespace efm::postgres {
namespace {

// A fork that shows only once the server runs takes a second round.
constexpr int max_rejoin_rounds = 2;

class Rejoiner {
 public:
  Rejoiner(const Context& context, const core::task::Rejoin& task)
      : context_(context),
        task_(task),
        upstream_(choose_upstream(context, task.primary, task.borrowed, task.prefer_borrowed)) {}

  // What was done on the way, which the DBA must learn whatever the outcome.
  const std::string& remarks() const { return remarks_; }

  core::TaskResult run() {
    if (is_rebuilding(context_)) {
      return clone_if_allowed("a rewind or a clone did not finish");
    }
    if (!context_.directory().control_if_exists()) {
      return clone_if_allowed(fmt::format("{} holds no database", context_.directory().path().string()));
    }
    finish_shutdown(context_);
    FollowResult result{.obstacle = Obstacle::forked};
    if (context_.postmaster()) {
      result = start_and_follow(context_, task_.primary, upstream_);
    }
    for (int round = 0; round < max_rejoin_rounds && result.obstacle == Obstacle::forked; ++round) {
      if (context_.postmaster() && !may_repair()) {
        return diverged(result.detail);
      }
      if (const std::optional<std::string> obstacle = prepare_stopped_directory()) {
        return clone_if_allowed(*obstacle);
      }
      result = start_and_follow(context_, task_.primary, upstream_);
    }
    return result.obstacle == Obstacle::none ? joined(result) : clone_if_allowed(result.detail);
  }

 private:
  bool may_repair() const { return task_.may_rewind || task_.may_clone; }

  Source connect() const { return {context_, task_.primary, upstream_.conninfo}; }

  // Makes the directory a standby that can follow, or says why it takes a clone.
  std::optional<std::string> prepare_stopped_directory() {
    const DataDirectory& directory = context_.directory();
    Source source = connect();
    const ControlFile found = directory.control();
    source.require_same_cluster(found);
    const std::optional<Lsn> evident_fork = source.find_fork(directory.lineage(found, found.reached()));
    if (evident_fork && !may_repair()) {
      return describe_fork(task_.primary, *evident_fork);
    }
    // A standby is simply started, because settling it would cut recovery_min_apply_delay short.
    if (!evident_fork && !context_.postmaster() && directory.standby_signal() == StandbySignal::plain &&
        found.is_in_recovery()) {
      put_in_force(context_, upstream_);
      return std::nullopt;
    }
    stop_completely(context_);
    const Lsn end = settle(context_);
    const Lineage own = directory.lineage(directory.control(), end);
    const std::optional<Lsn> fork = source.find_fork(own);
    if (fork && !may_repair()) {
      return describe_fork(task_.primary, *fork);
    }
    // A standby recycles its segments whether or not they are archived.
    const std::string unarchived = save_unarchived_wal(context_);
    report_saved(fork ? join_details(unarchived, save_diverged_wal(context_, own, *fork)) : unarchived);
    if (!fork) {
      source.ensure_slot(upstream_.slot);
      put_in_force(context_, upstream_);
      return std::nullopt;
    }
    if (!task_.may_rewind) {
      return describe_fork(task_.primary, *fork);
    }
    if (own.back().timeline == source.timeline() || source.find_twin_timeline(own)) {
      return fmt::format("this server and {} were promoted to the same timeline, which pg_rewind cannot undo",
                         task_.primary);
    }
    return try_to_rewind();
  }

  std::optional<std::string> try_to_rewind() {
    try {
      Source source = connect();
      rewind(context_, source, upstream_);
    } catch (const DatabaseError&) {
      // A source that is out of reach is no reason to give the data up.
      throw;
    } catch (const std::exception& error) {
      if (!task_.may_clone || context_.stop_token().stop_requested()) {
        throw;
      }
      return error.what();
    }
    remark("the data directory was rewound");
    return std::nullopt;
  }

  core::TaskResult clone_if_allowed(const std::string& reason) {
    if (!task_.may_clone) {
      return diverged(reason);
    }
    Source source = connect();
    if (!is_rebuilding(context_)) {
      if (const auto control = context_.directory().control_if_exists()) {
        source.require_same_cluster(*control);
      }
    }
    const std::string old_data = clone(context_, source, upstream_, {});
    remark(join_details(fmt::format("the data directory was cloned because {}", reason), old_data));
    const FollowResult result = start_and_follow(context_, task_.primary, upstream_);
    if (result.obstacle != Obstacle::none) {
      throw std::runtime_error(result.detail);
    }
    return joined(result);
  }

  core::TaskResult diverged(const std::string& reason) const {
    return {.outcome = core::Outcome::diverged,
            .detail = join_details(
                reason, may_repair() ? "run efmctl create-standby" : "set auto.rewind, or run efmctl create-standby")};
  }

  core::TaskResult joined(const FollowResult& result) {
    if (context_.settings().slots.mirror_period == Duration::zero()) {
      for (const Row& row :
           context_.query("SELECT slot_name FROM pg_replication_slots WHERE NOT active AND restart_lsn IS NOT NULL")) {
        if (!is_member_slot(row[0])) {
          remark(fmt::format("the unused slot {} keeps WAL on this standby until it is dropped", row[0]));
        }
      }
    }
    return done(result.detail);
  }

  // At once, because an attempt that follows a rewind would find nothing to report.
  void report_saved(const std::string& text) {
    if (!text.empty()) {
      context_.report({.phase = "WAL is saved", .saved_wal = text});
      remark(text);
    }
  }

  void remark(const std::string& text) { remarks_ = join_details(remarks_, text); }

  const Context& context_;
  const core::task::Rejoin& task_;
  const Upstream upstream_;
  std::string remarks_;
};

Upstream own_upstream(const Context& context) {
  Upstream written = upstream_in(is_rebuilding(context) ? Parameters() : context.directory().parameters());
  // Settings from postgresql.conf are known only from when the server ran.
  const core::UpstreamSettings seen = context.instance().last_look().upstream_settings;
  if (written.restore_command.empty()) {
    written.restore_command = seen.restore_command;
  }
  Upstream own = context.instance().kept_upstream.load().own(written);
  if (own.conninfo.empty()) {
    own.conninfo = seen.conninfo;
  }
  return own;
}

}  // namespace

Upstream choose_upstream(const Context& context, const NodeName& primary, const core::UpstreamSettings& borrowed,
                         bool prefer_borrowed) {
  Upstream upstream = own_upstream(context);
  if (!borrowed.conninfo.empty() && (prefer_borrowed || upstream.conninfo.empty())) {
    Conninfo conninfo = Conninfo::parse(borrowed.conninfo);
    conninfo.set("application_name", Conninfo::parse(upstream.conninfo).get("application_name"));
    upstream.conninfo = conninfo.to_string();
    if (!borrowed.restore_command.empty() && (prefer_borrowed || upstream.restore_command.empty())) {
      upstream.restore_command = borrowed.restore_command;
    }
  }
  return aim_at(context, upstream, primary);
}

FollowResult start_and_follow(const Context& context, const NodeName& primary, Upstream upstream) {
  start_in_recovery(context);
  if (upstream.slot.empty()) {
    upstream.slot = read_standby(context).in_force.slot;
  }
  return follow(context, primary, upstream);
}

core::TaskResult carry_out(const Context& context, const core::task::Rejoin& task) {
  Rejoiner rejoiner(context, task);
  core::TaskResult result;
  try {
    result = rejoiner.run();
  } catch (const std::exception& error) {
    result.detail = context.stop_token().stop_requested() ? "the task was cancelled" : error.what();
  }
  result.detail = join_details(result.detail, rejoiner.remarks());
  return result;
}

}  // namespace efm::postgres
