#include "postgres/replication/detach.h"

#include <fmt/core.h>

#include <csignal>

#include "host/log/log.h"
#include "postgres/observe/archive_watch.h"
#include "postgres/observe/server_log.h"
#include "postgres/replication/conflicts.h"
#include "postgres/replication/follow.h"
#include "postgres/replication/fork_check.h"

namespace efm::postgres {
namespace {

// Replay only breaks ties between standbys, so it is not worth a longer outage.
constexpr Duration max_settle_time{50};
constexpr Duration catch_up_retry_period{100};

// A reload alone does not do it: while replay is paused or delayed, the receiver goes on confirming commits.
Recovery await_receiver_gone(const Context& context, bool may_stay_attached) {
  const host::Deadline deadline = context.local_deadline();
  bool is_startup_told = false;
  for (;; context.pause(quick_poll)) {
    Recovery recovery = read_standby(context);
    const bool is_emptied = recovery.in_force.conninfo.empty();
    if (is_emptied && is_startup_told && !recovery.receiver) {
      return recovery;
    }
    // From here on the startup process reads the empty setting before it can ask for another receiver.
    if (is_emptied && !std::exchange(is_startup_told, true)) {
      recovery.wake();
    }
    // Without its receiver it turns to restore_command, of which it must know the interruptible form by then.
    if (recovery.receiver && (is_emptied || recovery.in_force.restore_command.empty())) {
      recovery.receiver->signal(SIGTERM);
    }
    if (deadline.expired() && !is_emptied && may_stay_attached) {
      context.check_stop();
      host::log::warning("{}", with_servers_words(context, "The standby keeps its upstream, because a reload fails"));
      return recovery;
    }
    if (deadline.expired()) {
      throw std::runtime_error(is_emptied
                                   ? "the WAL receiver does not end"
                                   : with_servers_words(context,
                                                        "primary_conninfo is still set after a reload, so a "
                                                        "configuration file is faulty or the command line sets it"));
    }
  }
}

// After a restart the server does not know how much WAL it holds until it has replayed all of it.
Recovery await_local_wal(const Context& context, Recovery recovery) {
  StallTimer timer(context.settings().timing.local_timeout);
  ConflictBreaker conflicts(context, candidates_query_grace);
  // The failover may go on without this standby at any moment, which would leave it stopped.
  ArchiveWatch archive(context, timer.limit(), ArchiveWatch::Restart::forbidden);
  while (!recovery.streamed && recovery.replay != Replay::out_of_wal) {
    conflicts.attend(recovery);
    if (archive.attend(recovery) != ArchiveWatch::State::idle) {
      timer.restart();
    }
    if (recovery.replay == Replay::held) {
      throw std::runtime_error("replay is paused or delayed since a restart, so the standby's position is unknown");
    }
    if (timer.has_stalled(to_string(recovery.replayed))) {
      throw std::runtime_error(fmt::format(
          "replay is stuck at {} since a restart, so the standby's position is unknown", to_string(recovery.replayed)));
    }
    context.pause(quick_poll);
    recovery = read_standby(context);
  }
  return recovery;
}

Recovery detach(const Context& context, bool may_stay_attached = false) {
  withdraw_upstream(context, read_standby(context));
  Recovery recovery = await_local_wal(context, await_receiver_gone(context, may_stay_attached));
  const host::Deadline settling = context.deadline(max_settle_time);
  // What was received may end inside a record, so replay need never reach it.
  while (recovery.replay == Replay::working && recovery.replayed < recovery.received() && !settling.expired()) {
    context.pause(quick_poll);
    recovery = read_standby(context);
  }
  return recovery;
}

// Empty if the server refuses the agent.
std::optional<Upstream> upstream_in_force(const Context& context) {
  try {
    return read_standby(context).in_force;
  } catch (const DatabaseError& error) {
    if (error.failure != Failure::refused) {
      throw;
    }
    return std::nullopt;
  }
}

core::TaskResult detached_at(const Recovery& recovery) {
  return done(fmt::format("detached with WAL up to {}", to_string(recovery.received())));
}

void receive_up_to(const Context& context, const core::task::CatchUp& task) {
  StallTimer timer(context.settings().timing.local_timeout);
  Pacer pacer(catch_up_retry_period);
  ConflictBreaker conflicts(context, candidates_query_grace);
  ArchiveWatch archive(context, timer.limit());
  for (Recovery recovery = read_standby(context); recovery.received() < task.position;
       recovery = read_standby(context)) {
    conflicts.attend(recovery);
    if (archive.attend(recovery) != ArchiveWatch::State::idle) {
      timer.restart();
    }
    if (timer.has_stalled(to_string(recovery.received()) + to_string(recovery.replayed))) {
      throw std::runtime_error(
          with_servers_words(context, fmt::format("got WAL from {} only up to {}, not {}", task.source,
                                                  to_string(recovery.received()), to_string(task.position))));
    }
    if (!recovery.receiver && pacer.is_due()) {
      recovery.wake();
    }
    context.pause(quick_poll);
  }
}

}  // namespace

void withdraw_upstream(const Context& context, const Recovery& recovery) {
  UpstreamStore& store = context.instance().kept_upstream;
  const KeptUpstream kept = store.load();
  const Upstream own = kept.own(recovery.in_force);
  // Whenever the agent dies, the next one must not take a catch-up's upstream for the node's own.
  if (kept.attachment != Attachment::catching_up) {
    store.save({.upstream = own, .attachment = Attachment::detached});
  }
  Parameters changes = archive_precaution(context, recovery);
  if (!recovery.in_force.conninfo.empty() || !upstream_in(context.directory().parameters()).conninfo.empty()) {
    changes.insert({{"primary_conninfo", ""}, {"primary_slot_name", ""}});
  }
  if (!changes.empty()) {
    context.set_parameters(changes);
  }
  store.save({.upstream = own, .attachment = Attachment::detached});
}

core::TaskResult carry_out(const Context& context, const core::task::Detach& task) {
  return detached_at(detach(context, task.may_stay_attached));
}

core::TaskResult carry_out(const Context& context, const core::task::AwaitLastRecord& task) {
  StallTimer timer(context.settings().timing.local_timeout);
  ConflictBreaker conflicts(context, candidates_query_grace);
  Pacer waking(Duration{50});
  // The position is the end of the last record replayed, so only one beyond the checkpoint's start proves it.
  for (Recovery recovery = read_standby(context); recovery.replayed <= task.checkpoint;
       recovery = read_standby(context)) {
    conflicts.attend(recovery);
    // If the receiver has ended before replay saw its last WAL, replay first sleeps for wal_retrieve_retry_interval.
    if (waking.is_due()) {
      recovery.wake();
    }
    if (timer.has_stalled(to_string(recovery.replayed))) {
      throw std::runtime_error(fmt::format("replay has stood at {} for {}, short of the primary's last record at {}",
                                           to_string(recovery.replayed), to_string(timer.limit()),
                                           to_string(task.checkpoint)));
    }
    context.pause(quick_poll);
  }
  return detached_at(detach(context));
}

core::TaskResult carry_out(const Context& context, const core::task::CatchUp& task) {
  const Recovery recovery = detach(context);
  if (recovery.received() >= task.position) {
    return detached_at(recovery);
  }
  UpstreamStore& store = context.instance().kept_upstream;
  const Upstream own = store.load().own(recovery.in_force);
  const Upstream source = aim_at(context, own, task.source);
  store.save({.upstream = own, .attachment = Attachment::catching_up});
  try {
    // Without a slot, which would stay behind on the source.
    context.set_parameters({{"primary_conninfo", source.conninfo}, {"primary_slot_name", ""}});
    receive_up_to(context, task);
  } catch (const std::exception&) {
    context.set_parameters({{"primary_conninfo", ""}});
    if (!context.stop_token().stop_requested()) {
      detach(context);
    }
    throw;
  }
  return detached_at(detach(context));
}

core::TaskResult carry_out(const Context& context, const core::task::Reattach& task) {
  const std::optional<Upstream> in_force = upstream_in_force(context);
  UpstreamStore& store = context.instance().kept_upstream;
  const KeptUpstream kept = store.load();
  if (kept.attachment == Attachment::attached) {
    return done("the standby was not detached");
  }
  if (differs_from(context, task.compare_with)) {
    return done(fmt::format("the standby stays detached, since {} has other WAL", task.compare_with));
  }
  const Upstream own = kept.own(in_force.value_or(Upstream{}));
  context.set_parameters({{"primary_conninfo", own.conninfo}, {"primary_slot_name", own.slot}});
  release_archive(context);
  store.save({.upstream = own, .attachment = Attachment::attached});
  if (in_force && !host::wait_until(context.local_deadline(), quick_poll,
                                    [&] { return read_standby(context).in_force.conninfo == own.conninfo; })) {
    throw std::runtime_error(
        with_servers_words(context, "primary_conninfo is written, but a reload did not put it in force"));
  }
  return done("the standby has its upstream again");
}

}  // namespace efm::postgres
