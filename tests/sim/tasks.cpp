#include "sim/tasks.h"

#include <utility>

namespace efm::sim {
namespace {

namespace task = core::task;
using Stages = std::vector<Stage>;

Stages operator+(Stages first, const Stages& then) {
  first.insert(first.end(), then.begin(), then.end());
  return first;
}

Stage act(std::function<void()> action) {
  return [action = std::move(action)] {
    action();
    return Progress::passed;
  };
}

Stage require(std::function<bool()> condition) {
  return [condition = std::move(condition)] { return condition() ? Progress::passed : Progress::failed; };
}

// Waits for a server that answers and meets `condition`.
Stage await(const Server& server, std::function<bool()> condition) {
  return [&server, condition = std::move(condition)] {
    if (server.postmaster == Postmaster::absent) {
      return Progress::failed;
    }
    return server.answers() && condition() ? Progress::passed : Progress::waiting;
  };
}

// Changes a running standby's settings.
Stage reconfigure(Server& server, std::function<void()> change) {
  return [&server, change = std::move(change)] {
    if (server.postmaster == Postmaster::absent || !server.in_recovery || server.refuses_clients) {
      return Progress::failed;
    }
    return server.answers() ? act(change)() : Progress::waiting;
  };
}

void mark(Server& server) {
  if (!server.is_standby) {
    server.is_standby = server.marked = true;
  }
}

void kill_and_mark(Postgres& postgres, Server& server) {
  postgres.kill(server);
  mark(server);
}

Stages start(Postgres& postgres, Server& server) {
  return {act([&] { postgres.start(server); }), await(server, [] { return true; })};
}

void withdraw_upstream(Server& server) {
  server.kept_upstream = server.kept_upstream.value_or(server.upstream);
  Postgres::point_at(server, {});
}

bool differs_from(Postgres& postgres, Server& server, const NodeName& node) {
  const Server* source = postgres.find(node);
  const bool differs = source != nullptr && postgres.reaches(server, *source) &&
                       source->wal.timeline() == server.wal.timeline() && !source->wal.contains(server.wal) &&
                       !server.wal.contains(source->wal) && source->wal.branch_point() == server.wal.branch_point();
  if (differs) {
    server.differs_from = node;
  }
  return differs;
}

Stages detach(Server& server) {
  return {reconfigure(server, [&] { withdraw_upstream(server); })};
}

Stage await_streaming(Postgres& postgres, Server& server, const NodeName& upstream) {
  return [&postgres, &server, upstream] {
    const Server* source = postgres.find(upstream);
    if (source == nullptr || server.postmaster == Postmaster::absent) {
      return Progress::failed;
    }
    if (postgres.reaches(server, *source) && !source->wal.contains(server.wal)) {
      return Progress::diverged;
    }
    return server.answers() && server.stream ? Progress::passed : Progress::waiting;
  };
}

void make_standby_of(Server& server, const NodeName& upstream) {
  server.is_standby = true;
  server.marked = false;
  server.kept_upstream.reset();
  Postgres::point_at(server, upstream);
}

// A rewind or a clone, if the WAL calls for one or `always`; then the server starts as a standby.
Stages rebuild(Postgres& postgres, Server& server, const NodeName& primary, bool is_allowed, bool always) {
  const Server* source = postgres.find(primary);
  const auto can_copy = [&postgres, &server, source] {
    return source != nullptr && source->is_writable() && postgres.reaches(server, *source);
  };
  const Stage prepare = [=, &postgres, &server] {
    if (!can_copy()) {
      return Progress::failed;
    }
    const bool is_needed = always || server.rebuilding || !source->wal.contains(server.wal);
    if (is_needed && !is_allowed) {
      return Progress::diverged;
    }
    server.rebuilding = is_needed;
    server.was_shut_down = true;
    postgres.kill(server);
    return Progress::passed;
  };
  const Stage copy = [=, &server] {
    if (server.rebuilding) {
      if (!can_copy()) {
        return Progress::failed;
      }
      server.wal = source->wal;
      server.rebuilding = server.promoted_by_hand = false;
    }
    server.has_gone_back = false;
    server.differs_from.clear();
    make_standby_of(server, primary);
    return Progress::passed;
  };
  return Stages{prepare, copy} + start(postgres, server) + Stages{await_streaming(postgres, server, primary)};
}

Stages plan(const task::Fence& /*task*/, Postgres& postgres, Server& server) {
  return {act([&] { kill_and_mark(postgres, server); })};
}

Stages plan(const task::Suspend& /*task*/, Postgres& /*postgres*/, Server& server) {
  return {act([&] { server.suspended = server.postmaster != Postmaster::absent; }), act([&] { mark(server); })};
}

Stages plan(const task::Wake& /*task*/, Postgres& /*postgres*/, Server& server) {
  return {act([&] { server.suspended = server.hung = false; }), act([&] {
            if (std::exchange(server.marked, false)) {
              server.is_standby = false;
            }
          })};
}

Stages plan(const task::StartPrimary& /*task*/, Postgres& postgres, Server& server) {
  const Stage lift_mark = [&] {
    if (server.rebuilding || (server.is_standby && !server.marked)) {
      return Progress::failed;
    }
    if (server.in_recovery) {
      postgres.kill(server);
    }
    server.is_standby = server.marked = false;
    postgres.start(server);
    return Progress::passed;
  };
  return {lift_mark, await(server, [] { return true; })};
}

Stages plan(const task::StartStandby& task, Postgres& postgres, Server& server) {
  const Stage compare = act([&postgres, &server, task] {
    if (differs_from(postgres, server, task.compare_with)) {
      withdraw_upstream(server);
    }
  });
  return Stages{require([&] { return server.is_standby; }), compare} + start(postgres, server);
}

Stages plan(const task::PrepareHandover& /*task*/, Postgres& /*postgres*/, Server& server) {
  return {await(server, [] { return true; })};
}

Stages plan(const task::HastenReplay& /*task*/, Postgres& /*postgres*/, Server& server) {
  return {await(server, [] { return true; })};
}

Stages plan(const task::ShutDown& /*task*/, Postgres& postgres, Server& server) {
  return {act([&] {
            mark(server);
            postgres.shut_down(server);
          }),
          [&] { return server.postmaster == Postmaster::absent ? Progress::passed : Progress::waiting; },
          require([&] { return server.was_shut_down; })};
}

Stages plan(const task::Detach& /*task*/, Postgres& /*postgres*/, Server& server) {
  return detach(server);
}

Stages plan(const task::AwaitLastRecord& task, Postgres& /*postgres*/, Server& server) {
  return Stages{await(server, [&server, task] { return Lsn{server.replayed} > task.checkpoint; })} + detach(server);
}

Stages plan(const task::CatchUp& task, Postgres& /*postgres*/, Server& server) {
  return detach(server) +
         Stages{reconfigure(server, [&server, task] { Postgres::point_at(server, task.source); }),
                await(server, [&server, task] { return Lsn{server.wal.end()} >= task.position; })} +
         detach(server);
}

Stages plan(const task::Reattach& task, Postgres& postgres, Server& server) {
  return {reconfigure(server, [&postgres, &server, task] {
    if (differs_from(postgres, server, task.compare_with)) {
      return;
    }
    Postgres::point_at(server, server.kept_upstream.value_or(server.upstream));
    server.kept_upstream.reset();
  })};
}

Stages plan(const task::Follow& task, Postgres& postgres, Server& server) {
  return {reconfigure(server, [&server, task] { make_standby_of(server, task.upstream); }),
          await_streaming(postgres, server, task.upstream)};
}

Stages plan(const task::ClearTheWay& task, Postgres& postgres, Server& server) {
  return {require([&postgres, &server, task] {
    server.rescue_failed = !task.rescue_source.empty() && !postgres.rescue_wal(server, task.rescue_source);
    return !(server.rescue_failed && task.must_rescue);
  })};
}

Stages plan(const task::Promote& task, Postgres& postgres, Server& server) {
  const Stage request = [&, task] {
    if (!server.answers() || server.refuses_clients) {
      return Progress::failed;
    }
    if (!task.synchronous_standbys.empty()) {
      server.synchronous_standby_names = task.synchronous_standbys;
    }
    withdraw_upstream(server);
    postgres.request_promotion(server);
    return Progress::passed;
  };
  return {request, await(server, [&] { return !server.in_recovery; })};
}

Stages plan(const task::Rejoin& task, Postgres& postgres, Server& server) {
  return rebuild(postgres, server, task.primary, task.may_rewind || task.may_clone, false);
}

Stages plan(const task::Clone& task, Postgres& postgres, Server& server) {
  return rebuild(postgres, server, task.primary, true, true);
}

// The model keeps all of its WAL, so it has no use for slots.
Stages plan(const task::KeepSlots& /*task*/, Postgres& /*postgres*/, Server& server) {
  return {require([&] { return server.answers(); })};
}

Stages plan(const task::WriteSettings& task, Postgres& /*postgres*/, Server& server) {
  const Stage write = act([&server, task] {
    std::string& stamp = server.settings[core::settings_stamp_name];
    for (const auto& [name, setting] : task.settings) {
      if (setting.version <= core::version_in_stamp(stamp, task.cluster_id)) {
        continue;
      }
      server.settings[name] = setting.value;
      if (setting.is_reset) {
        server.settings.erase(name);
      }
    }
    stamp = core::settings_stamp(task.cluster_id, core::latest_version(task.settings));
  });
  return Stages{require([&] { return !server.refuses_settings; })} + (task.is_trial ? Stages{} : Stages{write});
}

Stages plan(const task::SetSynchronousStandbys& task, Postgres& /*postgres*/, Server& server) {
  return {await(server, [&server, task] {
    server.synchronous_standby_names = task.value;
    return true;
  })};
}

}  // namespace

void give_up(const core::Task& task, Postgres& postgres, Server& server) {
  if (std::holds_alternative<task::Promote>(task) || std::holds_alternative<task::StartPrimary>(task)) {
    kill_and_mark(postgres, server);
  } else if (std::holds_alternative<task::CatchUp>(task)) {
    withdraw_upstream(server);
  }
}

std::vector<Stage> stages_of(const core::Task& task, Postgres& postgres, Server& server) {
  return std::visit([&](const auto& kind) { return plan(kind, postgres, server); }, task);
}

}  // namespace efm::sim
