#include "postgres/observe/storage_probe.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/files/files.h"
#include "host/loop/clock.h"
#include "postgres/instance.h"

namespace efm::postgres {
namespace {

// Backups and pg_rewind skip names that begin like this.
constexpr const char* storage_probe_name = "pgsql_tmp.efm_probe";
constexpr std::size_t storage_probe_bytes = 8192;
constexpr int probes_per_timeout = 6;

// A folder that is missing or closed to the agent says nothing about its disk.
std::string write_probe(const fs::path& folder) {
  const fs::path path = folder / storage_probe_name;
  const host::Descriptor file(::open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC | O_NOFOLLOW, 0600));
  if (file) {
    ::unlink(path.c_str());
  }
  if (file && host::write_all(file.get(), std::string(storage_probe_bytes, 'x')) && ::fdatasync(file.get()) == 0) {
    return {};
  }
  const int code = errno;
  const bool is_disks_fault = code == ENOSPC || code == EDQUOT || code == EIO || code == EROFS;
  return is_disks_fault ? fmt::format("cannot write to {}: {}", folder.string(), host::error_text(code)) : "";
}

}  // namespace

class StorageProbe::Rounds {
 public:
  explicit Rounds(std::shared_ptr<Instance> instance) : instance_(std::move(instance)) {}

  void keep_probing(const std::stop_token& stop) {
    const Duration period = instance_->setup().settings->timing.storage_timeout / probes_per_timeout;
    while (period > Duration{} && !stop.stop_requested()) {
      // A folder that is to be cloned into must stay empty.
      const core::Database database = instance_->last_observation();
      const bool is_wanted = database.system_id != 0 && !database.rebuilding;
      finish(is_wanted ? probe(*instance_->setup().settings) : "");
      host::Deadline(2 * period, stop).sleep(period);
    }
  }

  core::StorageReading reading() const {
    const std::lock_guard lock(mutex_);
    return reading_;
  }

 private:
  std::string probe(const config::Settings& settings) {
    try {
      const DataDirectory directory = instance_->directory(settings);
      const host::ActingAs acting(directory.owner());
      const std::string error = write_probe(directory.path());
      return error.empty() ? write_probe(directory.path() / "pg_wal") : error;
    } catch (const std::exception&) {
      // The directory's owner is unknown, which every observation reports.
      return {};
    }
  }

  void finish(std::string error) {
    const std::lock_guard lock(mutex_);
    reading_.successes += error.empty() ? 1 : 0;
    reading_.error = std::move(error);
  }

  std::shared_ptr<Instance> instance_;
  mutable std::mutex mutex_;
  core::StorageReading reading_;
};

StorageProbe::StorageProbe(const Server& server) : rounds_(std::make_shared<Rounds>(server.instance_)) {
  worker_.submit([rounds = rounds_](const std::stop_token& stop) { rounds->keep_probing(stop); });
}

core::StorageReading StorageProbe::reading() const {
  return rounds_->reading();
}

}  // namespace efm::postgres
