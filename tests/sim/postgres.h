// A model of PostgreSQL: what the servers do on their own, whether or not an agent lives.
#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>

#include "core/model/database.h"
#include "sim/guard.h"
#include "sim/network.h"
#include "sim/wal.h"
#include "sim/world.h"

namespace efm::sim {

enum class Postmaster { absent, starting, up, stopping };

struct Server {
  NodeName name;

  // The data directory.
  Wal wal;
  std::uint64_t checkpoint = 0;
  bool is_standby = false;  // There is a standby.signal,
  bool marked = false;      // and an agent wrote it.
  bool rebuilding = false;
  bool was_shut_down = false;
  bool has_gone_back = false;     // It was restored, and has not run as a primary since.
  bool promoted_by_hand = false;  // Until it is rebuilt, or the request dies with the server.
  bool was_ever_promoted_by_hand = false;
  bool cannot_start = false;
  NodeName differs_from;  // As its agent has found.
  NodeName upstream;
  std::optional<NodeName> kept_upstream;  // While detached.
  bool has_host_list = false;             // A story moves its upstream, as libpq would.
  std::string synchronous_standby_names;
  std::map<std::string, std::string> settings;  // From db-set, with its stamp.
  bool refuses_settings = false;

  // The processes.
  Postmaster postmaster = Postmaster::absent;
  std::uint64_t run = 0;  // Changes when the postmaster ends.
  bool in_recovery = false;
  bool hung = false;
  bool suspended = false;
  bool wal_overwritten = false;
  std::uint64_t replayed = 0;
  Time replay_held_until{};
  Time measured_at{};            // Until then its agent is still reading the WAL that it left.
  bool refuses_clients = false;  // New ones: those that are connected go on writing.
  std::optional<Time> next_state_at;
  std::optional<Time> promoted_at;

  // A standby's connection to its upstream.
  struct Stream {
    NodeName source;
    std::uint64_t source_run = 0;
    Time last_contact{};
    std::uint64_t confirmed = 0;
  };
  std::optional<Stream> stream;

  std::uint64_t acknowledged = 0;  // Clients have been told of the commits up to here.

  std::optional<Guard> guard;

  // The agent's tasks.
  int primary_starts = 0;
  bool has_failed_to_start = false;  // Since it last took writes.
  bool rescue_failed = false;

  // A hung server counts: it goes on writing the moment it wakes.
  bool is_writable() const { return postmaster == Postmaster::up && !in_recovery && !suspended; }
  bool takes_commits() const { return is_writable() && !(guard && holds_commits(guard->state())); }
  bool answers() const { return postmaster == Postmaster::up && !stands_still(); }
  bool stands_still() const { return hung || suspended; }
};

class Postgres {
 public:
  struct Listeners {
    std::function<void(const Server&)> on_exit;
    std::function<void(const Server&)> on_writable;
    std::function<void(const Server&, const Wal& acknowledged, bool is_synchronous)> on_commit;
  };

  Postgres(World& world, const Network& network) : world_(world), network_(network) {}

  // A running primary, or with an upstream a running standby.
  void add(const NodeName& name, const NodeName& upstream, const std::string& synchronous_standby_names);

  // Sets the servers and their clients going.
  void begin(Listeners listeners);

  Server* find(const NodeName& name);
  const std::map<NodeName, Server>& servers() const { return servers_; }

  void start(Server& server);
  void shut_down(Server& server);
  void kill(Server& server);
  void request_promotion(Server& server);
  void promote(Server& server);  // The DBA's request.
  static void point_at(Server& server, const NodeName& upstream);

  // Whether `server` could connect to `source` now.
  bool reaches(const Server& server, const Server& source) const;

  core::Database observe(const Server& server, const core::Database& previous) const;
  core::ProbeResult probe(const NodeName& from, const NodeName& node) const;

  core::GuardResult renew_guard(const NodeName& from, const core::GuardRenewal& renewal);

  // Copies what the files of `source` hold beyond the WAL of `server`. False if that fails.
  bool rescue_wal(Server& server, const NodeName& source);

  std::function<bool(const NodeName&)> has_working_agent;
  int rescue_failure_percent = 0;
  int write_percent = 50;  // Of the steps, those in which a primary gets a commit.

 private:
  void step();
  void change_state(Server& server);
  void become_writable(Server& server);
  void replicate(Server& server);
  void acknowledge(Server& primary);
  static bool streams_from(const Server& server, const Server& source);

  World& world_;
  const Network& network_;
  Listeners listeners_;
  std::map<NodeName, Server> servers_;
};

}  // namespace efm::sim
