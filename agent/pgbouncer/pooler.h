// Carries the core's tasks out on one PgBouncer. Each looks at how the pooler stands, so any agent can repeat it.
#pragma once

#include <memory>
#include <set>
#include <stop_token>
#include <string>

#include "core/model/poolers.h"
#include "pgbouncer/console.h"

namespace efm::pgbouncer {

// Not thread-safe.
class Pooler {
 public:
  Pooler(std::shared_ptr<const config::Settings> settings, std::string name);

  // It blocks for a few seconds at most.
  core::PoolerResult perform(const core::PoolerTask& task, const std::stop_token& stop);

 private:
  using Names = std::set<std::string>;

  std::string pause(const core::PoolerTask& task, const host::Deadline& deadline);
  std::string resume(const core::PoolerTask& task, const host::Deadline& deadline);
  std::string repoint(const core::PoolerTask& task, const host::Deadline& deadline);
  bool load_file(const NodeName& primary, const host::Deadline& deadline);
  Names moved_databases(const core::PoolerTask& task, const host::Deadline& deadline);
  void await_repointing(const core::PoolerTask& task, const host::Deadline& deadline);
  Names drop_dead_connections(const Names& databases, const host::Deadline& deadline);

  std::shared_ptr<const config::Settings> settings_;
  std::string name_;
  Console console_;
  Names in_file_;
  NodeName reloaded_for_;
};

}  // namespace efm::pgbouncer
