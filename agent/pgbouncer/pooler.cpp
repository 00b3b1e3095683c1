#include "pgbouncer/pooler.h"

#include <fmt/core.h>

#include <algorithm>
#include <exception>
#include <utility>

#include "host/text.h"
#include "pgbouncer/include_file.h"
#include "pgbouncer/pools.h"
#include "pgbouncer/routes.h"

namespace efm::pgbouncer {
namespace {

constexpr Duration least_console_time = std::chrono::seconds{3};
constexpr Duration longest_server_login{500};
constexpr Duration longest_repointing{500};

std::set<std::string> old_routes(const core::PoolerTask& task) {
  std::set<std::string> hosts = task.former_primaries;
  if (!task.vip.empty()) {
    hosts.insert(task.vip);
  }
  return hosts;
}

// A session keeps its server until it ends, so waiting for it gains nothing.
bool has_open_transactions(const Pool& pool) {
  return pool.busy_servers > 0 && !pool.keeps_sessions;
}

std::string sentence_on(std::string_view deed, const std::set<std::string>& databases) {
  return databases.empty() ? "" : fmt::format("{} {}. ", deed, to_string(databases));
}

}  // namespace

Pooler::Pooler(std::shared_ptr<const config::Settings> settings, std::string name)
    : settings_{std::move(settings)}, name_{std::move(name)}, console_{settings_, name_} {}

core::PoolerResult Pooler::perform(const core::PoolerTask& task, const std::stop_token& stop) {
  const host::Deadline deadline{std::max(least_console_time, settings_->timing.remote_timeout), stop};
  try {
    if (task.step == core::PoolerStep::pause) {
      return {true, pause(task, host::Deadline{settings_->pgbouncer.pause_timeout, stop})};
    }
    return {true, task.step == core::PoolerStep::resume ? resume(task, deadline) : repoint(task, deadline)};
  } catch (const std::exception& error) {
    return {false, error.what()};
  }
}

std::string Pooler::pause(const core::PoolerTask& task, const host::Deadline& deadline) {
  Routes routes{console_.host(), settings_->database.port, deadline};
  const host::Deadline logins_end = deadline.within(std::min(longest_server_login, deadline.remaining() / 2));
  // The pause timeout is for the transactions. A console that has answered until then has not failed.
  host::Deadline answer_by = deadline;
  for (;;) {
    Names paused;
    Names unpaused;
    for (const Entry& entry : console_.entries(answer_by)) {
      if (routes.leads_to(entry, old_routes(task))) {
        (entry.is_paused ? paused : unpaused).insert(entry.name);
      }
    }
    answer_by = host::Deadline{least_console_time, deadline.stop_token()};
    for (const std::string& database : unpaused) {
      // PgBouncer takes a login that a pause cuts short for one that has failed, and then turns clients away.
      if (logins_end.expired() || !has_pool(console_.pools(answer_by), {database}, is_logging_in)) {
        console_.pause(database, answer_by);
      }
    }
    if (unpaused.empty() && !has_pool(console_.pools(answer_by), paused, has_open_transactions)) {
      return paused.empty() ? "None of its databases leads to the primary."
                            : fmt::format("Paused {}.", to_string(paused));
    }
    if (!deadline.sleep(console_poll)) {
      return fmt::format("Paused {}. The transactions that are still open end with the primary.", to_string(paused));
    }
  }
}

std::string Pooler::resume(const core::PoolerTask& task, const host::Deadline& deadline) {
  Names moved = moved_databases(task, deadline);
  std::exception_ptr file_fault;
  try {
    if (includes_own_file(*settings_, name_)) {
      in_file_ = point_file(settings_->pgbouncer.include_file, task.primary);
      load_file(task.primary, deadline);
    } else {
      await_repointing(task, deadline);
    }
  } catch (const std::runtime_error&) {
    file_fault = std::current_exception();
  }

  Routes routes{console_.host(), settings_->database.port, deadline};
  Names resumed;
  for (const Entry& entry : console_.entries(deadline)) {
    if (entry.is_paused && (moved.contains(entry.name) || routes.leads_to(entry, {task.primary}))) {
      console_.resume(entry.name, deadline);
      resumed.insert(entry.name);
    }
  }
  moved.insert(resumed.begin(), resumed.end());
  Names dropped = drop_dead_connections(moved, deadline);
  if (task.drops) {
    dropped.merge(recover_pools(console_, moved, deadline));
  } else {
    hasten_logins(console_, moved, deadline);
  }
  if (file_fault) {
    std::rethrow_exception(file_fault);
  }
  return std::string{host::trim(sentence_on("Resumed", resumed) + sentence_on("Dropped the connections of", dropped) +
                                sentence_on("Renewed the logins of", task.drops ? moved : Names{}))};
}

std::string Pooler::repoint(const core::PoolerTask& task, const host::Deadline& deadline) {
  // The file comes first, so that a pooler which is down starts with the right one.
  in_file_ = point_file(settings_->pgbouncer.include_file, task.primary);
  const Names moved = moved_databases(task, deadline);
  if (!load_file(task.primary, deadline)) {
    return "";
  }
  // The pooler may have been out of reach when the primary was lost.
  const Names dropped = drop_dead_connections(moved, deadline);
  hasten_logins(console_, in_file_, deadline);
  return std::string{host::trim(fmt::format("Pointed {} at {}. {}", to_string(in_file_), task.primary,
                                            sentence_on("Dropped the connections of", dropped)))};
}

// For when the file names `primary`. Returns whether the pooler had to reload.
bool Pooler::load_file(const NodeName& primary, const host::Deadline& deadline) {
  const auto is_astray = [&] {
    return std::ranges::any_of(console_.entries(deadline), [&](const Entry& entry) {
      return in_file_.contains(entry.name) && entry.host != primary;
    });
  };
  // The databases that a wildcard has made cannot be told from others.
  if (!is_astray() && (!in_file_.contains("*") || reloaded_for_ == primary)) {
    return false;
  }
  console_.reload(deadline);
  // Older versions answer the same whether or not the reload has worked.
  if (is_astray()) {
    throw std::runtime_error("a reload has not made it follow pgbouncer.include.file. Its log says why.");
  }
  reloaded_for_ = primary;
  return true;
}

// One that has always named the new primary has lost no connection.
Pooler::Names Pooler::moved_databases(const core::PoolerTask& task, const host::Deadline& deadline) {
  Routes routes{console_.host(), settings_->database.port, deadline};
  Names moved;
  for (const Entry& entry : console_.entries(deadline)) {
    if (routes.leads_to(entry, old_routes(task))) {
      moved.insert(entry.name);
    }
  }
  return moved;
}

// The agent that keeps this pooler's file may know it by another name.
void Pooler::await_repointing(const core::PoolerTask& task, const host::Deadline& deadline) {
  Routes routes{console_.host(), settings_->database.port, deadline};
  host::wait_until(deadline.within(longest_repointing), console_poll, [&] {
    return std::ranges::none_of(console_.entries(deadline), [&](const Entry& entry) {
      return entry.is_paused && routes.leads_to(entry, task.former_primaries) &&
             !routes.leads_to(entry, {task.primary});
    });
  });
}

// Those to a dead node's own address would wait for ever. Those to the virtual IP are reset by its new holder.
Pooler::Names Pooler::drop_dead_connections(const Names& databases, const host::Deadline& deadline) {
  Names dropped;
  for (const std::string& database : in_file_.empty() ? Names{} : console_.databases_with_stale_servers(deadline)) {
    if (databases.contains(database)) {
      drop_connections(console_, database, deadline);
      dropped.insert(database);
    }
  }
  return dropped;
}

}  // namespace efm::pgbouncer
