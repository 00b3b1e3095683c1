#include "postgres/rejoin/rejoin.h"

#include <fmt/core.h>

#include "core/base/text.h"
#include "postgres/client/passfile.h"
#include "postgres/control/shutdown.h"
#include "postgres/control/startup.h"
#include "postgres/files/configuration.h"
#include "postgres/files/restore_command.h"
#include "postgres/observe/archive_watch.h"
#include "postgres/observe/recovery.h"
#include "postgres/rejoin/clone.h"
#include "postgres/rejoin/rebuild_marker.h"
#include "postgres/rejoin/rewind.h"
#include "postgres/rejoin/rewind_checks.h"
#include "postgres/rejoin/settle.h"
#include "postgres/replication/idle_slots.h"
#include "postgres/replication/slots.h"
#include "postgres/wal/saved_wal.h"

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
      if (context_.directory().standby_signal() == StandbySignal::mark) {
        // Somebody has started the former primary. Once it follows, it recycles what it has not archived.
        remark(save_wal(context_, {}, std::nullopt).report);
      }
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
    const std::optional<Lsn> evident_fork =
        source.find_fork(directory.lineage(found, end_of_local_wal(context_, found)));
    if (evident_fork && (!may_repair() || evident_fork == unknown_fork)) {
      return describe_fork(task_.primary, *evident_fork);
    }
    // A standby is simply started, because settling it would cut recovery_min_apply_delay short.
    if (!evident_fork && !context_.postmaster() && directory.standby_signal() == StandbySignal::plain &&
        found.is_in_recovery()) {
      put_in_force(context_, upstream_);
      return std::nullopt;
    }
    // A server that still runs has shown a fork, and is stopped only for a rewind that can work.
    if (context_.postmaster()) {
      if (!task_.may_rewind) {
        return describe_fork(task_.primary, evident_fork.value_or(found.reached()));
      }
      if (auto obstacle = obstacle_to([&] { check_rewind(context_, source); })) {
        return obstacle;
      }
    }
    stop_completely(context_);
    const Lsn end = settle(context_);
    const Lineage own = directory.lineage(directory.control(), end);
    const std::optional<Lsn> fork = source.find_fork(own);
    if (fork && (!task_.may_rewind || fork == unknown_fork)) {
      return describe_fork(task_.primary, *fork);
    }
    if (fork && (own.back().timeline == source.timeline() || source.find_twin_timeline(own))) {
      return fmt::format("this server and {} were promoted to the same timeline, which pg_rewind cannot undo",
                         task_.primary);
    }
    if (fork) {
      return obstacle_to([&, position = *fork] { save_and_rewind(own, position); });
    }
    // A standby recycles its segments whether or not they are archived.
    remark(save_wal(context_, own, std::nullopt).report);
    source.ensure_slot(upstream_.slot);
    put_in_force(context_, upstream_);
    return std::nullopt;
  }

  void save_and_rewind(const Lineage& own, Lsn fork) {
    const SavedWal saved = save_wal(context_, own, fork);
    remark(saved.report);
    Source source = connect();
    // If some of the WAL is gone, pg_rewind goes ahead only when it finds that in the archive.
    rewind(context_, source, upstream_, saved.worth);
    remark("the data directory was rewound");
  }

  // Takes a step towards a rewind. If it fails and a clone is allowed, this gives the reason for one.
  std::optional<std::string> obstacle_to(const std::function<void()>& step) const {
    try {
      step();
    } catch (const DatabaseError&) {
      // A source that is out of reach is no reason to give the data up.
      throw;
    } catch (const std::exception& error) {
      if (context_.stop_token().stop_requested()) {
        throw;
      }
      if (task_.may_clone) {
        return error.what();
      }
      constexpr const char* remedy = "efmctl create-standby";
      throw std::runtime_error(join_details(
          error.what(), contains(error.what(), remedy) ? "" : fmt::format("if this goes on, run {}", remedy)));
    }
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
    try {
      clone(context_, source, upstream_, {.method = task_.method, .is_automatic = true},
            [this](const std::string& text) { remark(text); });
    } catch (const std::exception&) {
      remark(fmt::format("it takes a clone because {}", reason));
      throw;
    }
    remark(fmt::format("the data directory was cloned because {}", reason));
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
    remark(take_over_idle_slots(context_));
    if (context_.settings().slots.mirror_period == Duration::zero()) {
      for (const Row& row :
           context_.query("SELECT slot_name FROM pg_replication_slots WHERE NOT active AND restart_lsn IS NOT NULL")) {
        if (!is_member_slot(row[0])) {
          remark(fmt::format("the unused slot {} keeps WAL on this standby; drop it unless it is needed", row[0]));
        }
      }
    }
    return done(result.detail);
  }

  void remark(const std::string& text) {
    if (!contains(remarks_, text)) {
      remarks_ = join_details(remarks_, text);
    }
  }

  const Context& context_;
  const core::task::Rejoin& task_;
  const Upstream upstream_;
  std::string remarks_;
};

Upstream own_upstream(const Context& context) {
  Upstream written = upstream_in(is_rebuilding(context) ? Parameters() : context.directory().parameters());
  // Settings from postgresql.conf are known only from when the server ran.
  const core::UpstreamSettings seen = context.instance().last_observation().upstream_settings;
  if (written.restore_command.empty()) {
    written.restore_command = seen.restore_command;
  }
  Upstream own = context.instance().kept_upstream.load().own(written);
  if (own.conninfo.empty()) {
    own.conninfo = seen.conninfo;
  }
  return own;
}

// What a primary has kept from its time as a standby was not in use when passwords or certificates last changed.
bool is_outdated(const Context& context, const Upstream& own, const NodeName& primary) {
  if (!is_rebuilding(context) && context.directory().standby_signal() == StandbySignal::plain) {
    return false;
  }
  try {
    const Conninfo conninfo = Conninfo::parse(aim_at(context, own, primary).conninfo);
    context.login().open(for_replication(context, conninfo), context.local_deadline());
  } catch (const DatabaseError& error) {
    return error.failure == Failure::refused;
  }
  return false;
}

// A borrowed passfile is a path on the lender's host, so this node's db.passfile takes its place. It stays only if it
// is here too, and holds what db.passfile does not: another role's password, or one that lets a standby in.
Upstream aim_borrowed_at(const Context& context, const Upstream& borrowed, const NodeName& primary) {
  const config::DatabaseSettings& database = context.settings().database;
  Conninfo conninfo = Conninfo::parse(borrowed.conninfo);
  const fs::path lent = conninfo.get("passfile");
  std::error_code unseen;
  const bool is_here = fs::exists(lent, unseen);
  if (lent.empty() || database.passfile.empty() || lent == database.passfile || names_agents_passfile(conninfo) ||
      (is_here && conninfo.get("user") != database.user)) {
    return aim_at(context, borrowed, primary);
  }
  conninfo.set("passfile", database.passfile);
  Upstream own = borrowed;
  own.conninfo = conninfo.to_string();
  own = aim_at(context, own, primary);
  return is_here && try_replication_login(context, Conninfo::parse(own.conninfo)) ? aim_at(context, borrowed, primary)
                                                                                  : own;
}

}  // namespace

Upstream choose_upstream(const Context& context, const NodeName& primary, const core::UpstreamSettings& borrowed,
                         bool prefer_borrowed) {
  Upstream upstream = own_upstream(context);
  if (!borrowed.conninfo.empty() &&
      (prefer_borrowed || upstream.conninfo.empty() || is_outdated(context, upstream, primary))) {
    Conninfo conninfo = Conninfo::parse(borrowed.conninfo);
    conninfo.set("application_name", Conninfo::parse(upstream.conninfo).get("application_name"));
    upstream.conninfo = conninfo.to_string();
    if (!borrowed.restore_command.empty() && (prefer_borrowed || upstream.restore_command.empty())) {
      upstream.restore_command = borrowed.restore_command;
    }
    return aim_borrowed_at(context, upstream, primary);
  }
  return aim_at(context, upstream, primary);
}

FollowResult start_and_follow(const Context& context, const NodeName& primary, Upstream upstream) {
  const std::string command = configured_parameters(context.directory())["restore_command"];
  if (!command.empty() && !context.postmaster()) {
    context.set_parameters({{"restore_command", interruptible(own_restore_command(command))}});
  }
  try {
    start_in_recovery(context);
  } catch (const std::exception&) {
    release_archive(context);
    throw;
  }
  if (upstream.slot.empty()) {
    upstream.slot = read_standby(context).in_force.slot;
  }
  return follow(context, primary, upstream);
}

bool runs_as_standby(const Context& context) {
  const std::optional<Postmaster> postmaster = context.postmaster();
  return postmaster && postmaster->pid_file.status == PostmasterStatus::ready &&
         context.directory().standby_signal() != StandbySignal::none;
}

std::string start_again(const Context& context) {
  try {
    if (!context.stop_token().stop_requested() && !is_rebuilding(context) && !context.postmaster()) {
      start_in_recovery(context);
    }
    return {};
  } catch (const std::runtime_error& error) {
    return fmt::format("the server could not be started again: {}", error.what());
  }
}

core::TaskResult carry_out(const Context& context, const core::task::Rejoin& task) {
  Rejoiner rejoiner(context, task);
  const bool was_running = runs_as_standby(context);
  core::TaskResult result;
  try {
    result = rejoiner.run();
  } catch (const std::exception& error) {
    result.detail = context.stop_token().stop_requested() ? "the task was cancelled" : error.what();
  }
  result.detail = join_details(result.detail, rejoiner.remarks());
  if (was_running && result.outcome != core::Outcome::done) {
    result.detail = join_details(result.detail, start_again(context));
  }
  return result;
}

}  // namespace efm::postgres
