// The local PostgreSQL server: what it is doing, and the work that the core asks of it.
#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <stop_token>
#include <string>

#include "config/settings.h"
#include "core/model/database.h"
#include "core/model/task.h"
#include "host/loop/deadline.h"

namespace efm::postgres {

struct Progress {
  std::string phase;
  std::uint64_t bytes_done = 0;
  std::uint64_t bytes_total = 0;  // 0 if unknown.
  std::string saved_wal;          // What has just been saved, and where. The DBA learns it even if the task never ends.
};

// Called on the thread that runs the task.
using ProgressListener = std::function<void(const Progress&)>;

class Context;
class Instance;

// Thread-safe. No method throws, and only observe(), perform() and run() block.
class Server {
 public:
  explicit Server(const config::Settings& settings);

  // A task that runs keeps the settings that it began with.
  void reconfigure(const config::Settings& settings);

  // A server that has not answered by the deadline is `unresponsive`. One observation never waits for another.
  core::Database observe(const host::Deadline& deadline);

  // What can be said without the disk, while observe() hangs on it.
  core::Database presume() const;

  // For a task whose code lies above this library.
  core::TaskResult run(const std::function<core::TaskResult(const Context&)>& work, const std::stop_token& stop,
                       const ProgressListener& progress = {});

  // Every task but ClearTheWay and WriteSettings. Fence, Suspend, Wake, KeepSlots and SetSynchronousStandbys may run
  // beside any other; the others run one at a time. Request `stop` of those before a Fence: they then start and promote
  // nothing more.
  core::TaskResult perform(const core::Task& task, const std::stop_token& stop, const ProgressListener& progress = {});

 private:
  friend class ConfigurationExchange;
  friend class Monitor;
  friend class PasswordKeeper;
  friend class StorageProbe;
  friend class WalRescue;

  std::shared_ptr<Instance> instance_;
};

}  // namespace efm::postgres
