#include "postgres/replication/follow.h"

#include "postgres/replication/failover_slots.h"

#include <fmt/core.h>

#include <csignal>

#include "postgres/client/passfile.h"
#include "postgres/client/source.h"
#include "postgres/client/upstream_name.h"
#include "postgres/files/restore_command.h"
#include "postgres/observe/archive_watch.h"
#include "postgres/observe/recovery.h"
#include "postgres/observe/server_log.h"
#include "postgres/replication/conflicts.h"

namespace efm::postgres {
namespace {

constexpr Duration follow_poll{5};
constexpr Duration follow_retry_period{100};
constexpr Duration followers_query_grace{1000};
constexpr Duration upstream_recheck_period{1000};

std::string with_host(std::string_view command, const NodeName& node) {
  std::string result;
  while (!command.empty()) {
    // "%%" is PostgreSQL's way to write a percent sign.
    const std::string_view piece = command.substr(0, command.starts_with('%') ? 2 : 1);
    result += piece == "%h" ? std::string_view(node) : piece;
    command.remove_prefix(piece.size());
  }
  return result;
}

// One attempt to have the standby stream from one node.
class Follower {
 public:
  Follower(const Context& context, const NodeName& node, const Upstream& upstream)
      : context_(context), node_(node), upstream_(upstream) {}

  FollowResult run() {
    Recovery recovery = read_standby(context_);
    inspect(recovery);
    if (!has_forked(recovery)) {
      context_.check_stop();
      // The standby turns to the archive before it connects.
      Upstream guarded = upstream_;
      guarded.restore_command = interruptible(upstream_.restore_command);
      put_in_force(context_, guarded);
    }
    ConflictBreaker conflicts(context_, followers_query_grace);
    ArchiveWatch archive(context_, context_.settings().timing.local_timeout);
    StallTimer timer(2 * context_.settings().timing.local_timeout);
    Pacer retrying(follow_retry_period);
    Pacer rechecking(upstream_recheck_period);
    for (; !has_forked(recovery); recovery = observe_again()) {
      if (streams(recovery)) {
        return {.detail = fmt::format("the standby now streams from {}", node_)};
      }
      if (recovery.in_force.conninfo == upstream_.conninfo && recovery.replay == Replay::held && !fork_) {
        // Replay starts the next receiver only when it runs out of WAL, and until then the last one would go on.
        if (recovery.receiver && !recovery.streams_from.empty()) {
          recovery.receiver->signal(SIGTERM);
        }
        return {.detail = fmt::format("will stream from {} once its paused or delayed replay needs more WAL", node_)};
      }
      // Replay starts the receiver, and until then the standby can confirm no commit and is of no use in a failover.
      if (context_.settings().failover.promotable) {
        conflicts.attend(recovery);
      }
      if (archive.attend(recovery) == ArchiveWatch::State::restarted) {
        timer.restart();
      }
      if (timer.has_stalled(to_string(recovery.replayed))) {
        return explain_failure(recovery);
      }
      if (!recovery.receiver && retrying.is_due()) {
        recovery.wake();
      }
      if (rechecking.is_due()) {
        inspect(recovery);
        if (is_wal_gone(recovery)) {
          return wal_gone(recovery);
        }
      }
      context_.pause(follow_poll);
    }
    return forked();
  }

 private:
  Recovery observe_again() {
    Recovery recovery = read_standby(context_);
    // Since the last observation it may have dropped a part of a record, and passed the fork on the new timeline.
    if (has_forked(recovery)) {
      locate_fork(recovery);
    }
    return recovery;
  }

  void inspect(const Recovery& recovery) {
    try {
      source_.emplace(context_, node_, upstream_.conninfo);
    } catch (const DatabaseError& error) {
      if (error.failure != Failure::refused) {
        throw;
      }
      // The server may have a way in that the agent lacks, and it checks the system identifier itself.
      refusal_ = error.what();
      return;
    }
    source_->require_same_cluster(context_.directory().control());
    locate_fork(recovery);
    if (!has_forked(recovery)) {
      source_->ensure_slot(upstream_.slot);
    }
  }

  void locate_fork(const Recovery& recovery) {
    if (source_) {
      const DataDirectory& directory = context_.directory();
      fork_ = source_->find_fork(directory.lineage(directory.control(), recovery.received()));
    }
  }

  // What was received beyond the fork may be part of a record, which is never replayed and does no harm.
  bool has_forked(const Recovery& recovery) const { return fork_ && recovery.replayed > *fork_; }

  // A standby that has passed the fork still gets the shared part of the old timeline, again and again.
  bool streams(const Recovery& recovery) {
    if (recovery.streams_from != Conninfo::parse(upstream_.conninfo).first_host() ||
        recovery.in_force.conninfo != upstream_.conninfo) {
      return false;
    }
    locate_fork(recovery);
    return !fork_;
  }

  bool is_wal_gone(const Recovery& recovery) {
    if (!source_ || recovery.replay != Replay::out_of_wal || !recovery.in_force.restore_command.empty()) {
      return false;
    }
    const ControlFile control = context_.directory().control();
    return !source_->can_continue(context_.directory().lineage(control, recovery.replayed), control.segment_bytes);
  }

  FollowResult forked() const {
    if (fork_ == unknown_fork) {
      context_.instance().replay_check.note_difference(node_);
    }
    return {.obstacle = Obstacle::forked, .detail = describe_fork(node_, fork_.value_or(Lsn{}))};
  }

  FollowResult wal_gone(const Recovery& recovery) const {
    return {.obstacle = Obstacle::wal_gone,
            .detail = fmt::format("{} no longer has the WAL after {}, so this server needs a new clone", node_,
                                  to_string(recovery.replayed))};
  }

  FollowResult explain_failure(const Recovery& recovery) const {
    if (fork_ && recovery.replay == Replay::held) {
      return forked();
    }
    const std::string failure = fmt::format("the standby does not stream from {}", node_);
    if (recovery.conflict != Conflict::none) {
      throw std::runtime_error(fmt::format("{}: its replay waits for a query to end", failure));
    }
    throw std::runtime_error(refusal_.empty() ? with_servers_words(context_, failure)
                                              : fmt::format("{}: {}", failure, refusal_));
  }

  const Context& context_;
  const NodeName& node_;
  const Upstream& upstream_;
  std::optional<Source> source_;
  std::string refusal_;
  std::optional<Lsn> fork_;  // Of what the standby has received.
};

}  // namespace

Upstream aim_at(const Context& context, Upstream base, const NodeName& node) {
  const config::DatabaseSettings& database = context.settings().database;
  Conninfo conninfo =
      base.conninfo.empty() ? context.login().credentials(context.local_deadline()) : Conninfo::parse(base.conninfo);
  conninfo = with_agents_passfile(context, pointed_at(context, conninfo, node));
  if (!database.application_name.empty()) {
    conninfo.set("application_name", database.application_name);
  }
  base.conninfo = conninfo.to_string();
  if (!database.restore_command.empty()) {
    base.restore_command = with_host(database.restore_command, node);
  }
  return base;
}

void put_in_force(const Context& context, const Upstream& upstream) {
  Parameters changes{{"primary_conninfo", upstream.conninfo}};
  if (!upstream.slot.empty()) {
    changes["primary_slot_name"] = upstream.slot;
  }
  if (!upstream.restore_command.empty()) {
    changes["restore_command"] = upstream.restore_command;
  }
  context.set_parameters(changes);
  context.directory().make_standby();
  context.instance().kept_upstream.save({.upstream = upstream, .attachment = Attachment::attached});
}

std::string describe_fork(const NodeName& node, Lsn fork) {
  if (fork == unknown_fork) {
    return fmt::format(
        "this server and {} hold different WAL at the same position of one timeline, as when one was "
        "restored from a snapshot and wrote on, and only a clone can mend that",
        node);
  }
  return fmt::format("this server holds WAL after {} that {} does not have", to_string(fork), node);
}

FollowResult follow(const Context& context, const NodeName& node, const Upstream& upstream) {
  context.report({.phase = fmt::format("connecting to {}", node)});
  try {
    FollowResult result = Follower(context, node, upstream).run();
    release_archive(context);
    return result;
  } catch (const std::exception&) {
    release_archive(context);
    throw;
  }
}

core::TaskResult carry_out(const Context& context, const core::task::Follow& task) {
  const Upstream own = context.instance().kept_upstream.load().own(read_standby(context).in_force);
  const Upstream aimed = aim_at(context, own, task.upstream);
  const FollowResult result =
      follow(context, task.upstream, task.copy_slots ? fit_for_copying_slots(context, aimed) : aimed);
  if (task.copy_slots && result.obstacle == Obstacle::none) {
    begin_copying_slots(context);
  }
  return {.outcome = result.obstacle == Obstacle::none ? core::Outcome::done : core::Outcome::diverged,
          .detail = result.detail};
}

}  // namespace efm::postgres
