// What a Server remembers between observations and tasks.
#pragma once

#include <atomic>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <set>
#include <shared_mutex>

#include "config/settings.h"
#include "core/model/database.h"
#include "host/loop/worker.h"
#include "postgres/client/local_connections.h"
#include "postgres/files/upstream_store.h"
#include "postgres/observe/postmaster.h"
#include "postgres/observe/replay_check.h"
#include "postgres/wal/wal_end.h"

namespace efm::postgres {

// From one round of KeepSlots to the next.
struct SlotMemory {
  std::optional<Lsn> end_of_wal;
  std::set<std::string> idle;
  std::set<std::string> nearly_overrun;  // These two have been reported.
  std::set<std::string> overrun;
};

// Thread-safe. No lock that Fence needs is held while waiting for a disk or for the server.
class Instance {
 public:
  // All that a reload replaces.
  struct Setup {
    std::shared_ptr<const config::Settings> settings;
    std::shared_ptr<Login> login;
  };

  explicit Instance(const config::Settings& settings);

  void reconfigure(const config::Settings& settings);
  Setup setup() const;
  DataDirectory directory(const config::Settings& settings);

  core::Database last_observation() const;
  void remember(const core::Database& observed);

  PostmasterTracker postmaster;
  LocalConnections connections;
  UpstreamStore kept_upstream;
  WalEndFinder wal_end;
  ReplayCheck replay_check;

  // Asks another node's agent for its configuration files. It is set, if at all, before the first task.
  std::function<std::string(const NodeName&, const host::Deadline&)> fetch_configuration;

  std::shared_mutex tasks_mutex;       // Shared by the running tasks, except for those that fence.
  std::mutex parameters_mutex;         // Held while postgresql.auto.conf is rewritten.
  std::atomic<int> launches{0};        // Starts under way, whose postmaster may not be visible yet.
  host::Worker marker{"pg-mark", 4};   // So that Fence need not wait for the disk...
  host::Worker service{"pg-unit", 4};  // ...nor for systemd.
  SlotMemory slots;                    // Only KeepSlots uses it.
  // From PrepareHandover to ShutDown: the physical senders that kept up, the candidate's among them.
  std::optional<std::set<pid_t>> prompt_senders;

 private:
  mutable std::mutex mutex_;
  Setup setup_;
  std::optional<host::Account> owner_;
  core::Database last_observation_;
};

}  // namespace efm::postgres
