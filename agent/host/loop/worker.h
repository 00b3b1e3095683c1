#pragma once

#include <functional>
#include <memory>
#include <stop_token>
#include <string>
#include <thread>

#include "host/loop/deadline.h"

namespace efm::host {

// One thread that runs jobs in order. It receives no signals. An exception from a job is logged.
class Worker {
 public:
  using Job = std::function<void(std::stop_token)>;

  static constexpr std::size_t default_max_waiting_jobs = 64;
  static constexpr Duration max_join_time{2000};

  explicit Worker(std::string name, std::size_t max_waiting_jobs = default_max_waiting_jobs);
  Worker(const Worker&) = delete;
  Worker& operator=(const Worker&) = delete;
  // Drops the waiting jobs and cancels the running one. A job that outlasts `max_join_time` is left to run on, so one
  // that can hang must own what it uses, for example through a shared_ptr.
  ~Worker();

  // False if the queue is full.
  bool submit(Job job);
  // Requests a stop of the running job. Waiting jobs still run.
  void cancel();
  // Also drops the waiting jobs.
  void cancel_all();

  // No job runs or waits.
  bool is_idle() const;
  bool wait_until_idle(const Deadline& deadline) const;

 private:
  struct State;
  std::shared_ptr<State> state_;
  std::thread thread_;
};

}  // namespace efm::host
