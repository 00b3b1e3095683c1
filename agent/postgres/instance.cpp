#include "postgres/instance.h"

#include <fmt/core.h>

namespace efm::postgres {
namespace {

host::Account find_owner(const config::DatabaseSettings& database) {
  if (!host::is_root()) {
    return host::current_account();
  }
  if (!database.service_owner.empty()) {
    if (auto account = host::find_account(database.service_owner)) {
      return *account;
    }
    throw std::runtime_error(fmt::format("db.service.owner is {}, but there is no such user", database.service_owner));
  }
  fs::path folder = database.data_dir;
  while (!fs::exists(folder) && folder.has_relative_path()) {
    folder = folder.parent_path();
  }
  return host::owner_of(folder);
}

}  // namespace

Instance::Instance(const config::Settings& settings) : kept_upstream(settings.directories.state) {
  reconfigure(settings);
}

void Instance::reconfigure(const config::Settings& settings) {
  const auto copy = std::make_shared<const config::Settings>(settings);
  const std::lock_guard lock(mutex_);
  if (setup_.settings && setup_.settings->database.service_owner != settings.database.service_owner) {
    owner_.reset();
  }
  setup_ = {.settings = copy, .login = std::make_shared<Login>(copy)};
  connections.close_idle();
}

Instance::Setup Instance::setup() const {
  const std::lock_guard lock(mutex_);
  return setup_;
}

DataDirectory Instance::directory(const config::Settings& settings) {
  std::unique_lock lock(mutex_);
  // PostgreSQL never runs as root, so that answer is only for the time being.
  if (!owner_ || owner_->uid == 0) {
    lock.unlock();
    const host::Account owner = find_owner(settings.database);
    lock.lock();
    owner_ = owner;
  }
  return {settings.database.data_dir, owner_, settings.database.config_dir};
}

core::Database Instance::last_observation() const {
  const std::lock_guard lock(mutex_);
  return last_observation_;
}

void Instance::remember(const core::Database& observed) {
  const std::lock_guard lock(mutex_);
  last_observation_ = observed;
}

}  // namespace efm::postgres
