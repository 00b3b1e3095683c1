#include "sim/postgres.h"

#include <algorithm>
#include <utility>

#include "core/model/commit_rule.h"

namespace efm::sim {
namespace {

constexpr Duration postgres_step = 50ms;
constexpr Duration wal_receiver_timeout = 10s;
constexpr std::uint64_t system_id = 7'000'000'001;

core::ServerState state_of(const Server& server) {
  using core::ServerState;
  if (server.postmaster == Postmaster::absent) {
    return server.was_shut_down ? ServerState::stopped : ServerState::crashed;
  }
  if (server.postmaster != Postmaster::up) {
    return server.postmaster == Postmaster::starting ? ServerState::starting : ServerState::stopping;
  }
  if (server.stands_still()) {
    return ServerState::unresponsive;
  }
  return server.refuses_clients ? ServerState::refusing : ServerState::running;
}

}  // namespace

void Postgres::add(const NodeName& name, const NodeName& upstream, const std::string& synchronous_standby_names) {
  servers_[name] = Server{.name = name,
                          .is_standby = !upstream.empty(),
                          .upstream = upstream,
                          .synchronous_standby_names = synchronous_standby_names,
                          .postmaster = Postmaster::up,
                          .in_recovery = !upstream.empty()};
}

void Postgres::begin(Listeners listeners) {
  listeners_ = std::move(listeners);
  for (auto& [name, server] : servers_) {
    if (server.is_writable()) {
      become_writable(server);
    }
  }
  step();
}

Server* Postgres::find(const NodeName& name) {
  const auto found = servers_.find(name);
  return found == servers_.end() ? nullptr : &found->second;
}

void Postgres::start(Server& server) {
  if (server.postmaster != Postmaster::absent || server.rebuilding || server.cannot_start) {
    return;
  }
  world_.note(server.name, "postgres starts as a {}", server.is_standby ? "standby" : "primary");
  server.postmaster = Postmaster::starting;
  server.in_recovery = server.is_standby;
  server.was_shut_down = false;
  server.next_state_at = world_.now() + world_.draw(50ms, world_.chance(10) ? 3s : 400ms);
}

void Postgres::shut_down(Server& server) {
  if (server.postmaster == Postmaster::starting || server.postmaster == Postmaster::up) {
    world_.note(server.name, "postgres shuts down");
    server.postmaster = Postmaster::stopping;
    server.promoted_by_hand = server.promoted_by_hand && !server.promoted_at;
    server.promoted_at.reset();
    server.next_state_at = world_.now() + world_.draw(50ms, 600ms);
  }
}

void Postgres::kill(Server& server) {
  if (server.postmaster == Postmaster::absent) {
    return;
  }
  world_.note(server.name, "postgres has ended at {}", to_string(Lsn{server.wal.end()}));
  server.postmaster = Postmaster::absent;
  server.run += 1;
  if (server.guard) {
    server.guard->restart();
  }
  server.hung = server.suspended = server.wal_overwritten = false;
  server.promoted_by_hand = server.promoted_by_hand && !server.promoted_at;
  server.replay_held_until = {};
  server.measured_at = world_.now() + (world_.chance(10) ? world_.draw(0ms, 1s) : 0ms);
  server.refuses_clients = false;
  server.next_state_at.reset();
  server.promoted_at.reset();
  server.stream.reset();
  listeners_.on_exit(server);
}

void Postgres::promote(Server& server) {
  server.was_ever_promoted_by_hand = true;
  request_promotion(server);
}

void Postgres::request_promotion(Server& server) {
  if (server.in_recovery && !server.promoted_at) {
    server.stream.reset();
    server.promoted_at = world_.now() + world_.draw(20ms, 300ms);
  }
}

void Postgres::point_at(Server& server, const NodeName& upstream) {
  if (server.upstream != upstream) {
    server.upstream = upstream;
    server.stream.reset();
  }
}

bool Postgres::rescue_wal(Server& server, const NodeName& source) {
  const Wal& held = servers_.at(source).wal;
  if (!has_working_agent(source) || !network_.connects(server.name, source) || world_.chance(rescue_failure_percent)) {
    return false;
  }
  if (held.timeline() == server.wal.timeline() && held.contains(server.wal)) {
    server.wal = held;
  }
  return server.wal.contains(held);
}

bool Postgres::reaches(const Server& server, const Server& source) const {
  return source.answers() && network_.connects(server.name, source.name);
}

void Postgres::step() {
  for (auto& [name, server] : servers_) {
    if (!server.stands_still()) {
      if (world_.now() >= server.replay_held_until) {
        server.replayed = server.wal.end();
      }
      change_state(server);
      replicate(server);
    }
  }
  for (auto& [name, server] : servers_) {
    if (server.takes_commits() && !server.hung) {
      if (world_.chance(write_percent)) {
        server.wal.append_record();
      }
      acknowledge(server);
    }
  }
  world_.after(postgres_step, [this] { step(); });
}

void Postgres::change_state(Server& server) {
  if (server.promoted_at && world_.now() >= std::max(*server.promoted_at, server.replay_held_until)) {
    server.promoted_at.reset();
    server.is_standby = server.marked = server.in_recovery = false;
    server.has_gone_back = false;
    server.wal.branch_off(world_.draw());
    become_writable(server);
  }
  if (!server.next_state_at || world_.now() < *server.next_state_at) {
    return;
  }
  server.next_state_at.reset();
  if (server.postmaster == Postmaster::starting) {
    server.postmaster = Postmaster::up;
    if (!server.in_recovery) {
      become_writable(server);
    }
    return;
  }
  // A primary's last act is to send its shutdown checkpoint to the standbys that it can still reach.
  if (!server.in_recovery) {
    server.checkpoint = server.wal.end();
    server.wal.append_record();
    for (auto& [name, standby] : servers_) {
      if (streams_from(standby, server) && !standby.hung && network_.connects(name, server.name)) {
        standby.wal = server.wal;
      }
    }
  }
  server.was_shut_down = true;
  kill(server);
}

void Postgres::become_writable(Server& server) {
  world_.note(server.name, "postgres TAKES WRITES on timeline {} at {}", server.wal.timeline(),
              to_string(Lsn{server.wal.end()}));
  listeners_.on_writable(server);
  if (std::exchange(server.has_gone_back, false)) {
    server.wal.rewrite(world_.draw());
  }
  server.acknowledged = server.wal.end();
  server.has_failed_to_start = false;
  server.wal_overwritten = false;
  server.differs_from.clear();
}

void Postgres::replicate(Server& server) {
  const Server* source = find(server.upstream);
  if (source == nullptr || server.postmaster != Postmaster::up || !server.in_recovery || server.promoted_at) {
    return;
  }
  if (!server.stream) {
    const bool is_sent_other_wal = source->wal.timeline() == server.wal.timeline() &&
                                   source->wal.end() >= server.wal.end() && !source->wal.contains(server.wal);
    server.wal_overwritten = server.wal_overwritten || (is_sent_other_wal && reaches(server, *source));
    if (reaches(server, *source) && source->wal.contains(server.wal) && world_.chance(50)) {
      server.stream = {source->name, source->run, world_.now()};
    }
    return;
  }
  // Across a cut, neither end learns that the other has gone.
  const bool is_connected = network_.connects(server.name, source->name);
  if ((is_connected && !streams_from(server, *source)) ||
      world_.now() - server.stream->last_contact > wal_receiver_timeout) {
    server.stream.reset();
  } else if (is_connected && !source->stands_still() && world_.chance(60)) {
    server.wal = source->wal;
    server.stream->confirmed = server.wal.end();
    server.stream->last_contact = world_.now();
  }
}

// Every rule is taken as ANY, which allows all that FIRST does.
void Postgres::acknowledge(Server& primary) {
  if (primary.acknowledged == primary.wal.end()) {
    return;
  }
  const core::CommitRule rule = core::parse_commit_rule(primary.synchronous_standby_names);
  std::vector<std::uint64_t> positions{primary.wal.end()};
  for (const auto& [name, standby] : servers_) {
    if (streams_from(standby, primary) && core::counts_towards(rule, name)) {
      positions.push_back(standby.stream->confirmed);
    }
  }
  std::ranges::sort(positions, std::greater{});
  if (rule.count < positions.size() && positions[rule.count] > primary.acknowledged) {
    primary.acknowledged = positions[rule.count];
    listeners_.on_commit(primary, primary.wal.up_to(primary.acknowledged), rule.count > 0);
  }
}

bool Postgres::streams_from(const Server& server, const Server& source) {
  return server.stream && server.stream->source == source.name && server.stream->source_run == source.run;
}

core::Database Postgres::observe(const Server& server, const core::Database& previous) const {
  core::Database database = previous;
  database.state = state_of(server);
  database.error = database.state == core::ServerState::running ? "" : "simulated trouble";
  database.in_recovery = server.postmaster == Postmaster::absent ? server.is_standby : server.in_recovery;
  database.marked = server.marked;
  database.rebuilding = server.rebuilding;
  database.system_id = system_id;
  database.run = server.postmaster == Postmaster::absent ? previous.run : server.run + 1;
  database.configuration = {};
  for (const auto& [name, value] : server.settings) {
    if (name == core::settings_stamp_name) {
      database.configuration.stamp = value;
    } else {
      database.configuration.digests[name] = core::digest_of(value);
    }
  }
  database.checkpoint = database.redo = Lsn{server.checkpoint};
  database.detached = server.kept_upstream && database.in_recovery && !server.marked;
  if (server.postmaster == Postmaster::absent) {
    database.streaming = false;
    database.senders.clear();
    database.upstream = server.upstream;
    database.synchronous_standby_names = server.synchronous_standby_names;
  }
  database.suspended = server.stands_still() && server.marked && !server.in_recovery;
  database.promoting = server.promoted_at.has_value();
  database.wal_overwritten = server.wal_overwritten;
  database.differs_from = server.differs_from;
  const bool is_read_from_files =
      server.postmaster == Postmaster::absent || (server.postmaster == Postmaster::starting && server.in_recovery);
  database.is_measuring = is_read_from_files && world_.now() < server.measured_at;
  const bool is_running = database.state == core::ServerState::running;
  if (is_running || (is_read_from_files && !database.is_measuring)) {
    const std::uint64_t end = server.wal.end();
    const std::uint64_t replayed = is_running && server.in_recovery ? std::min(server.replayed, end) : end;
    database.wal = {server.wal.timeline(), Lsn{end}, Lsn{replayed}};
    database.branch_point = server.wal.branch_point();
  }
  if (!is_running) {
    return database;
  }

  database.upstream = server.upstream;
  database.has_host_list = server.has_host_list;
  database.application_name = server.name;
  database.has_guard = server.guard.has_value();
  database.streaming = server.stream.has_value();
  const NodeName& configured = server.kept_upstream.value_or(server.upstream);
  database.upstream_settings.conninfo = configured.empty() ? "" : "host=" + configured;
  database.synchronous_standby_names = server.synchronous_standby_names;
  database.senders.clear();
  const core::CommitRule rule = core::parse_commit_rule(server.synchronous_standby_names);
  for (const auto& [name, standby] : servers_) {
    if (streams_from(standby, server)) {
      const bool counts = !server.in_recovery && core::counts_towards(rule, name);
      database.senders.push_back(
          {name, name, "streaming", counts ? "quorum" : "async", Lsn{standby.stream->confirmed}});
    }
  }
  return database;
}

core::ProbeResult Postgres::probe(const NodeName& from, const NodeName& node) const {
  using core::ProbeAnswer;
  const auto found = servers_.find(node);
  if (found == servers_.end() || !network_.connects(from, node)) {
    return {};
  }
  const Server& server = found->second;
  if (server.postmaster == Postmaster::absent || server.stands_still()) {
    return {};
  }
  if (server.postmaster != Postmaster::up) {
    return {ProbeAnswer::transitional};
  }
  if (server.refuses_clients) {
    return {ProbeAnswer::error};
  }
  return {server.takes_commits() ? ProbeAnswer::writable : ProbeAnswer::read_only, Lsn{server.wal.end()}, "",
          server.promoted_at.has_value()};
}

// A full server lets a visitor in as a WAL sender.
core::GuardResult Postgres::renew_guard(const NodeName& from, const core::GuardRenewal& renewal) {
  Server& server = servers_.at(renewal.node);
  if (!server.guard || !server.answers() || (from != renewal.node && !network_.connects(from, renewal.node))) {
    return {};
  }
  return {server.guard->receive(renewal, server.in_recovery)};
}

}  // namespace efm::sim
