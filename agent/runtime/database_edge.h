// The core's edge towards the local database: it watches the server and carries out the tasks.
#pragma once

#include <array>
#include <memory>
#include <optional>

#include "config/settings.h"
#include "core/model/effects.h"
#include "host/loop/worker.h"
#include "notify/custom_monitor.h"
#include "postgres/observe/monitor.h"
#include "postgres/observe/storage_probe.h"
#include "postgres/replication/password_keeper.h"
#include "postgres/server.h"
#include "runtime/configuration_transfer.h"
#include "runtime/inbox.h"
#include "runtime/wal_transfer.h"

namespace efm::runtime {

// All calls are on the loop's thread.
class DatabaseEdge {
 public:
  DatabaseEdge(const config::Settings& settings, Inbox inbox, const SendToPeer& send);

  void on_record(const core::Record& record);
  // From the channel that `send` writes to.
  void on_message(const NodeName& from, const std::string& message);

  void carry_out(const core::Effects& effects);
  void reconfigure(const config::Settings& settings);

  // Ends the running tasks, for as long as that can be waited for.
  void stop();

 private:
  void start(const core::TaskOrder& order);
  core::TaskResult perform(const core::TaskOrder& order, const config::Settings& settings, const std::stop_token& stop);
  core::Database observe_after_fence(const host::Deadline& deadline);
  // Returns why it broke off, or nothing.
  std::string rescue_wal(const core::task::ClearTheWay& task, const host::Deadline& deadline);
  core::Database with_faults(core::Database database);
  host::Worker& worker_for(core::Lane lane) { return lanes_.at(static_cast<std::size_t>(lane)); }

  std::shared_ptr<const config::Settings> settings_;
  Inbox inbox_;
  postgres::Server server_;
  postgres::StorageProbe storage_{server_};
  core::StorageWatch storage_watch_;
  postgres::PasswordKeeper passwords_{server_};
  WalTransfer wal_transfer_;
  ConfigurationTransfer configuration_transfer_;
  host::Worker fence_observer_{"fence-look", 1};
  std::array<host::Worker, 4> lanes_{host::Worker{"fence"}, host::Worker{"control"}, host::Worker{"upkeep"},
                                     host::Worker{"settings"}};
  // Its own source, so that a task is cancelled even if its worker has not taken it up yet.
  std::stop_source control_stop_;

  std::string custom_fault_;
  postgres::Monitor monitor_;
  notify::CustomMonitor custom_monitor_;
};

}  // namespace efm::runtime
