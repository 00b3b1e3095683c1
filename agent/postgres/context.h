// What one task or one observation works with.
#pragma once

#include <functional>
#include <string>

#include "postgres/instance.h"
#include "postgres/server.h"

namespace efm::postgres {

// Waits on the failover path poll at this pace.
inline constexpr Duration quick_poll{2};
inline constexpr Duration slow_poll{20};

class Context {
 public:
  Context(std::shared_ptr<Instance> instance, std::stop_token stop, ProgressListener progress = {});

  Instance& instance() const { return *instance_; }
  const config::Settings& settings() const { return *setup_.settings; }
  Login& login() const { return *setup_.login; }
  const DataDirectory& directory() const { return directory_; }

  const std::stop_token& stop_token() const { return stop_; }
  host::Deadline deadline(Duration limit) const { return host::Deadline(limit, stop_); }
  host::Deadline local_deadline() const { return deadline(settings().timing.local_timeout); }
  // These two throw once the task is stopped.
  void check_stop() const;
  void pause(Duration duration) const;
  void report(const Progress& progress) const;

  std::optional<Postmaster> postmaster() const { return instance_->postmaster.find(directory_); }
  Postmaster require_postmaster() const;
  std::vector<Process> processes() const;
  std::optional<Process> child(std::string_view kind) const;

  std::vector<Rows> query_all(const Postmaster& postmaster, const std::string& statements,
                              const host::Deadline& deadline) const;
  std::vector<Rows> query_prepared(const Postmaster& postmaster, const std::vector<std::string>& statements,
                                   const host::Deadline& deadline) const;
  // On the local server, within local.timeout.
  Rows query(const std::string& statement, const std::vector<std::string>& parameters = {}) const;

  // These write postgresql.auto.conf and, if the server runs, have it reload.
  void set_parameters(const Parameters& changes) const;
  void reset_parameter(const std::string& name) const;
  // `edit` gets the file's text and gives the new one. There is no reload; true if the text has changed.
  bool edit_parameters(const std::function<std::string(const std::string&)>& edit) const;
  void reload() const;

 private:
  std::vector<Rows> ask(const Postmaster& postmaster, const host::Deadline& deadline,
                        const std::function<std::vector<Rows>(Connection&)>& question) const;

  std::shared_ptr<Instance> instance_;
  Instance::Setup setup_;
  DataDirectory directory_;
  std::stop_token stop_;
  ProgressListener progress_;
};

// Bounds a wait by lack of progress.
class StallTimer {
 public:
  explicit StallTimer(Duration limit);

  // True once `mark` has stayed the same for the whole limit.
  bool has_stalled(const std::string& mark);
  void restart();
  Duration limit() const { return limit_; }

 private:
  Duration limit_;
  Instant last_change_;
  std::string mark_;
};

// True once in each period, for the slower step of a quick loop.
class Pacer {
 public:
  explicit Pacer(Duration period);

  bool is_due();

 private:
  Duration period_;
  Instant last_;
};

inline core::TaskResult done(std::string detail = {}) {
  return {.outcome = core::Outcome::done, .detail = std::move(detail)};
}

// Joins two parts of a TaskResult's detail, of which either may be empty.
std::string join_details(const std::string& first, const std::string& second);

}  // namespace efm::postgres
