#include "host/loop/worker.h"

#include <pthread.h>

#include <condition_variable>
#include <deque>
#include <mutex>
#include <utility>

#include "host/log/log.h"
#include "host/loop/blocked_signals.h"

namespace efm::host {
namespace {

constexpr std::size_t max_thread_name_bytes = 15;
constexpr Duration idle_check_period{5};

}  // namespace

// Shared with the thread, which may outlive the Worker.
struct Worker::State {
  State(std::string worker_name, std::size_t limit) : name(std::move(worker_name)), max_waiting_jobs(limit) {}

  void run_jobs() {
    ::pthread_setname_np(::pthread_self(), name.substr(0, max_thread_name_bytes).c_str());
    std::unique_lock lock(mutex);
    while (true) {
      changed.wait(lock, [this] { return is_closing || !waiting.empty(); });
      if (is_closing) {
        return;
      }
      Job job = std::move(waiting.front());
      waiting.pop_front();
      running = std::stop_source();
      const std::stop_token stop = running.get_token();
      lock.unlock();
      run_job(job, stop);
      job = nullptr;
      lock.lock();
      running = std::stop_source(std::nostopstate);
      changed.notify_all();
    }
  }

  void run_job(const Job& job, const std::stop_token& stop) const {
    try {
      job(stop);
    } catch (const std::exception& failure) {
      log::error("a job of the {} thread failed: {}", name, failure.what());
    }
  }

  bool has_running_job() const { return running.stop_possible(); }

  const std::string name;
  const std::size_t max_waiting_jobs;
  std::mutex mutex;
  std::condition_variable changed;
  std::deque<Job> waiting;
  std::stop_source running{std::nostopstate};
  bool is_closing = false;
};

Worker::Worker(std::string name, std::size_t max_waiting_jobs)
    : state_(std::make_shared<State>(std::move(name), max_waiting_jobs)) {
  const BlockedSignals blocked;
  thread_ = std::thread([state = state_] { state->run_jobs(); });
}

Worker::~Worker() {
  std::unique_lock lock(state_->mutex);
  state_->is_closing = true;
  state_->changed.notify_all();
  lock.unlock();
  cancel_all();

  lock.lock();
  const bool has_finished =
      state_->changed.wait_for(lock, max_join_time, [this] { return !state_->has_running_job(); });
  lock.unlock();
  if (has_finished) {
    thread_.join();
  } else {
    log::warning("the {} thread is stuck and is left behind", state_->name);
    thread_.detach();
  }
}

bool Worker::submit(Job job) {
  const std::lock_guard lock(state_->mutex);
  if (state_->waiting.size() >= state_->max_waiting_jobs) {
    return false;
  }
  state_->waiting.push_back(std::move(job));
  state_->changed.notify_all();
  return true;
}

// Stop callbacks and the destructors of jobs are foreign code, so they run without the lock.
void Worker::cancel() {
  std::unique_lock lock(state_->mutex);
  const std::stop_source running = state_->running;
  lock.unlock();
  running.request_stop();
}

void Worker::cancel_all() {
  std::unique_lock lock(state_->mutex);
  const std::deque<Job> dropped = std::exchange(state_->waiting, {});
  const std::stop_source running = state_->running;
  lock.unlock();
  running.request_stop();
}

bool Worker::is_idle() const {
  const std::lock_guard lock(state_->mutex);
  return state_->waiting.empty() && !state_->has_running_job();
}

bool Worker::wait_until_idle(const Deadline& deadline) const {
  return wait_until(deadline, idle_check_period, [this] { return is_idle(); });
}

}  // namespace efm::host
