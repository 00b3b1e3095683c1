#include "postgres/context.h"

#include <fmt/core.h>

#include <csignal>

#include "host/loop/clock.h"

namespace efm::postgres {

Context::Context(std::shared_ptr<Instance> instance, std::stop_token stop, ProgressListener progress)
    : instance_(std::move(instance)),
      setup_(instance_->setup()),
      directory_(instance_->directory(*setup_.settings)),
      stop_(std::move(stop)),
      progress_(std::move(progress)) {}

void Context::check_stop() const {
  if (stop_.stop_requested()) {
    throw std::runtime_error("the task was cancelled");
  }
}

void Context::pause(Duration duration) const {
  host::Deadline(2 * duration, stop_).sleep(duration);
  check_stop();
}

void Context::report(const Progress& progress) const {
  if (progress_) {
    progress_(progress);
  }
}

Postmaster Context::require_postmaster() const {
  if (auto found = postmaster()) {
    return *found;
  }
  throw std::runtime_error("the server is not running");
}

std::vector<Process> Context::processes() const {
  postmaster();
  return instance_->postmaster.family().members();
}

std::optional<Process> Context::child(std::string_view kind) const {
  for (const Process& process : processes()) {
    if (process.is_kind(kind)) {
      return process;
    }
  }
  return std::nullopt;
}

std::vector<Rows> Context::query_all(const Postmaster& postmaster, const std::string& statements,
                                     const host::Deadline& deadline) const {
  return ask(postmaster, deadline, [&](Connection& connection) { return connection.query_all(statements, deadline); });
}

std::vector<Rows> Context::query_prepared(const Postmaster& postmaster, const std::vector<std::string>& statements,
                                          const host::Deadline& deadline) const {
  return ask(postmaster, deadline,
             [&](Connection& connection) { return connection.query_prepared(statements, deadline); });
}

std::vector<Rows> Context::ask(const Postmaster& postmaster, const host::Deadline& deadline,
                               const std::function<std::vector<Rows>(Connection&)>& question) const {
  try {
    Connection connection = instance_->connections.take(settings(), login(), postmaster, deadline);
    std::vector<Rows> results = question(connection);
    instance_->connections.give_back(std::move(connection));
    return results;
  } catch (const DatabaseError& error) {
    // Commits that wait for a standby can fill the server, and must not lock out the agent that would release them.
    if (error.sqlstate != sqlstate::too_many_connections ||
        settings().synchronous.mode == config::SynchronousMode::unmanaged) {
      throw;
    }
    Connection connection =
        instance_->connections.take(settings(), login(), postmaster, deadline, Entrance::wal_sender);
    return question(connection);
  }
}

Rows Context::query(const std::string& statement, const std::vector<std::string>& parameters) const {
  const host::Deadline limit = local_deadline();
  if (parameters.empty()) {
    return query_all(require_postmaster(), statement, limit).at(0);
  }
  Connection connection = instance_->connections.take(settings(), login(), require_postmaster(), limit);
  Rows rows = connection.query(statement, parameters, limit);
  instance_->connections.give_back(std::move(connection));
  return rows;
}

void Context::set_parameters(const Parameters& changes) const {
  {
    const std::lock_guard lock(instance_->parameters_mutex);
    directory_.set_parameters(changes);
  }
  // Also if the file was right: an earlier agent may have died before the reload.
  reload();
}

void Context::reset_parameter(const std::string& name) const {
  {
    const std::lock_guard lock(instance_->parameters_mutex);
    directory_.reset_parameter(name);
  }
  reload();
}

bool Context::edit_parameters(const std::function<std::string(const std::string&)>& edit) const {
  const std::lock_guard lock(instance_->parameters_mutex);
  const std::string text = directory_.read("postgresql.auto.conf").value_or("");
  const std::string edited = edit(text);
  if (edited != text) {
    directory_.write("postgresql.auto.conf", edited);
  }
  return edited != text;
}

// SIGHUP kills a postmaster that is too young to have a handler, and such a one has no postmaster.pid yet.
void Context::reload() const {
  if (const auto running = postmaster(); running && running->pid_file.pid != 0) {
    running->handle->signal(SIGHUP);
  }
}

StallTimer::StallTimer(Duration limit) : limit_(limit), last_change_(host::now()) {}

bool StallTimer::has_stalled(const std::string& mark) {
  if (mark != mark_) {
    mark_ = mark;
    last_change_ = host::now();
  }
  return host::now() - last_change_ >= limit_;
}

void StallTimer::restart() {
  last_change_ = host::now();
}

Pacer::Pacer(Duration period) : period_(period), last_(host::now()) {}

bool Pacer::is_due() {
  if (host::now() - last_ < period_) {
    return false;
  }
  last_ = host::now();
  return true;
}

std::string join_details(const std::string& first, const std::string& second) {
  return first.empty() || second.empty() ? first + second : fmt::format("{}; {}", first, second);
}

}  // namespace efm::postgres
