#include "pgbouncer/pooler.h"

#include <fmt/core.h>

#include <algorithm>
#include <exception>
#include <utility>

#include "pgbouncer/include_file.h"
#include "pgbouncer/routes.h"

namespace efm::pgbouncer {
namespace {

constexpr Duration console_poll{2};
constexpr Duration least_console_time = std::chrono::seconds{3};
constexpr Duration longest_server_login{500};

template <typename Condition>
bool has_pool(const std::vector<Pool>& pools, const std::set<std::string>& databases, const Condition& condition) {
  return std::ranges::any_of(pools,
                             [&](const Pool& pool) { return databases.contains(pool.database) && condition(pool); });
}

bool is_logging_in(const Pool& pool) {
  return pool.logins > 0;
}

// A session keeps its server until it ends, so waiting for it gains nothing.
bool has_open_transactions(const Pool& pool) {
  return pool.busy_servers > 0 && !pool.keeps_sessions;
}

bool is_without_server(const Pool& pool) {
  return pool.waiting_clients > 0 && pool.busy_servers + pool.idle_servers == 0;
}

bool sits_out_failed_login(const Pool& pool) {
  return is_without_server(pool) && !is_logging_in(pool);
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
      if (routes.leads_to(entry, task.old_routes)) {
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
  Routes routes{console_.host(), settings_->database.port, deadline};
  const std::vector<Entry> entries = console_.entries(deadline);
  Names in_file;
  std::exception_ptr file_fault;
  try {
    in_file = point_at(task.primary, entries, deadline);
  } catch (const std::runtime_error&) {
    file_fault = std::current_exception();
  }

  Names resumed;
  for (const Entry& entry : entries) {
    // One that has always named the new primary has lost no connection.
    const bool has_moved = in_file.contains(entry.name) || routes.leads_to(entry, task.old_routes);
    const bool is_dropped = task.drops && has_moved;
    if (is_dropped) {
      console_.kill(entry.name, deadline);
    }
    if (is_dropped || (entry.is_paused && (has_moved || routes.leads_to(entry, {task.primary})))) {
      console_.resume(entry.name, deadline);
      resumed.insert(entry.name);
    }
  }
  end_login_pause(resumed, deadline);
  if (file_fault) {
    std::rethrow_exception(file_fault);
  }
  return resumed.empty()
             ? ""
             : fmt::format("{} {}.", task.drops ? "Dropped the connections of" : "Resumed", to_string(resumed));
}

std::string Pooler::repoint(const core::PoolerTask& task, const host::Deadline& deadline) {
  // The file comes first, so that a pooler which is down starts with the right one.
  point_file(settings_->pgbouncer.include_file, task.primary);
  const NodeName before = reloaded_for_;
  const Names databases = point_at(task.primary, console_.entries(deadline), deadline);
  if (reloaded_for_ == before || reloaded_for_.empty()) {
    return "";
  }
  end_login_pause(databases, deadline);
  return fmt::format("Pointed {} at {}.", to_string(databases), task.primary);
}

// Returns the databases of the included file, if this pooler has one.
Pooler::Names Pooler::point_at(const NodeName& primary, const std::vector<Entry>& entries,
                               const host::Deadline& deadline) {
  if (!includes_own_file(*settings_, name_)) {
    return {};
  }
  Names databases = point_file(settings_->pgbouncer.include_file, primary);
  // The databases that a wildcard has made cannot be told from others.
  const bool may_be_stale = databases.contains("*") || std::ranges::any_of(entries, [&](const Entry& entry) {
                              return databases.contains(entry.name) && entry.host != primary;
                            });
  // A reload also applies whatever else the DBA has edited, so one that did not help is not repeated.
  if (!may_be_stale) {
    reloaded_for_.clear();
  } else if (reloaded_for_ != primary) {
    console_.reload(deadline);
    reloaded_for_ = primary;
  }
  return databases;
}

// After a login that has failed, or was cut short, a pool opens no connection for server_login_retry. That setting is
// the whole pooler's, so it is lifted only for the instant in which such a pool tries again.
void Pooler::end_login_pause(const Names& databases, const host::Deadline& deadline) {
  const host::Deadline patience = deadline.within(longest_server_login);
  for (auto pools = console_.pools(deadline); has_pool(pools, databases, is_without_server);
       pools = console_.pools(deadline)) {
    const std::string retry =
        has_pool(pools, databases, sits_out_failed_login) ? console_.configuration(deadline)["server_login_retry"] : "";
    // At 0, another agent is doing the same.
    if (!retry.empty() && retry != "0") {
      console_.set("server_login_retry", "0", deadline);
      console_.set("server_login_retry", retry, host::Deadline{least_console_time});
    }
    if (!patience.sleep(5 * console_poll)) {
      return;
    }
  }
}

}  // namespace efm::pgbouncer
