#include "record/service.h"

#include <condition_variable>
#include <mutex>
#include <stdexcept>
#include <utility>
#include <vector>

#include "host/loop/clock.h"
#include "record/file_storage.h"

namespace efm::record {
namespace {

// Raft repeats what is lost, so a slow disk costs messages and not memory.
constexpr std::size_t max_waiting_messages = 1024;
constexpr std::size_t max_waiting_bytes = 4 * max_message_size;

constexpr Duration max_wait_for_thread{1000};

using Position = std::pair<Generation, Index>;

// Of each kind of request only the newest matters.
struct Inbox {
  std::vector<std::pair<NodeId, std::string>> messages;
  std::size_t message_bytes = 0;
  std::optional<std::string> founding_value;
  std::optional<std::pair<std::string, Index>> proposal;
  std::optional<std::pair<Members, Index>> wanted;
  std::optional<NodeId> successor;
  std::optional<SealChange> seal_change;
  std::optional<Recovery> recovery;
  bool has_news = false;
};

}  // namespace

// Shared between the service and its thread, which may outlive it.
class Service::Worker {
 public:
  Worker(const Options& options, std::unique_ptr<Storage> storage, Callbacks callbacks)
      : options_(options), storage_(std::move(storage)), callbacks_(std::move(callbacks)) {
    replica_.emplace(options_, *storage_, host::now());
    handed_out_ = {replica_->generation(), replica_->committed().index};
  }

  // Only until the thread starts.
  const Committed& stored() const { return replica_->committed(); }

  template <typename Change>
  void post(const Change& change) {
    const std::lock_guard lock(mutex_);
    change(inbox_);
    inbox_.has_news = true;
    wake_.notify_all();
  }

  void run() {
    for (std::optional<Inbox> inbox = Inbox{}; inbox; inbox = wait_for_work()) {
      try {
        work(*inbox);
      } catch (const std::exception& error) {
        fail(error.what());
      }
    }
    const std::lock_guard lock(mutex_);
    ended_ = true;
    wake_.notify_all();
  }

  // Whether the thread ended in time. No callback runs afterwards either way.
  bool stop() {
    {
      const std::lock_guard lock(callbacks_mutex_);
      callbacks_ = {};
    }
    std::unique_lock lock(mutex_);
    stopping_ = true;
    wake_.notify_all();
    return wake_.wait_for(lock, max_wait_for_thread, [&] { return ended_; });
  }

 private:
  std::optional<Inbox> wait_for_work() {
    const Instant due = replica_ ? replica_->next_timeout() : next_retry_;
    std::unique_lock lock(mutex_);
    wake_.wait_for(lock, due - host::now(), [&] { return stopping_ || inbox_.has_news; });
    if (stopping_) {
      return std::nullopt;
    }
    return std::exchange(inbox_, {});
  }

  // All that has piled up shares one write.
  void work(Inbox& inbox) {
    // These two are asked for once only, so they outlast a disk error.
    if (inbox.founding_value) {
      founding_value_ = std::move(inbox.founding_value);
    }
    if (inbox.wanted) {
      wanted_ = std::move(inbox.wanted);
    }
    if (!replica_) {
      if (host::now() < next_retry_) {
        return;
      }
      reload();
    }

    const Instant now = host::now();
    if (founding_value_) {
      replica_->found(*founding_value_, now);
    }
    for (const auto& [from, bytes] : inbox.messages) {
      replica_->receive(from, bytes, now);
    }
    if (wanted_) {
      replica_->set_members(wanted_->first, wanted_->second, now);
    }
    if (inbox.proposal) {
      replica_->propose(std::move(inbox.proposal->first), inbox.proposal->second, now);
    }
    if (inbox.successor) {
      replica_->transfer_leadership(*inbox.successor, now);
    }
    if (inbox.seal_change) {
      replica_->change_seal(*inbox.seal_change, now);
    }
    if (inbox.recovery) {
      replica_->recover(std::move(*inbox.recovery), now);
    }
    replica_->tick(now);
    deliver(replica_->flush());
    founding_value_.reset();
  }

  void deliver(Output output) {
    if (std::exchange(error_, std::nullopt)) {
      call(&Callbacks::disk_error, error_);
    }
    for (Outgoing& message : output.messages) {
      call(&Callbacks::send, std::move(message));
    }
    if (output.committed && Position{replica_->generation(), output.committed->index} > handed_out_) {
      handed_out_ = {replica_->generation(), output.committed->index};
      call(&Callbacks::committed, std::move(*output.committed));
    }
    if (output.status) {
      call(&Callbacks::status, std::move(*output.status));
    }
  }

  void fail(const std::string& cause) {
    replica_.reset();
    next_retry_ = host::now() + options_.election_timeout;
    if (!error_) {
      call(&Callbacks::status, Status{});
    }
    if (error_ != cause) {
      error_ = cause;
      call(&Callbacks::disk_error, error_);
    }
  }

  void reload() {
    const State state = storage_->load();
    if (Position{state.generation, state.snapshot.committed.index} < handed_out_) {
      throw std::runtime_error(
          "the stored record was removed, or replaced by an older one, while the agent ran. Put it back, or stop the "
          "agent and move its state folder away, so that it joins as a new node.");
    }
    // Proves that the disk works, and makes durable whatever the failed write left behind.
    storage_->save(state);
    replica_.emplace(options_, *storage_, host::now());
  }

  template <typename Callback, typename Argument>
  void call(Callback Callbacks::*callback, Argument&& argument) {
    const std::lock_guard lock(callbacks_mutex_);
    if (callbacks_.*callback) {
      (callbacks_.*callback)(std::forward<Argument>(argument));
    }
  }

  // The thread's own.
  Options options_;
  std::unique_ptr<Storage> storage_;
  std::optional<Replica> replica_;
  Position handed_out_;
  std::optional<std::string> founding_value_;
  std::optional<std::pair<Members, Index>> wanted_;
  std::optional<std::string> error_;
  Instant next_retry_;

  std::mutex callbacks_mutex_;
  Callbacks callbacks_;

  std::mutex mutex_;
  std::condition_variable wake_;
  Inbox inbox_;
  bool stopping_ = false;
  bool ended_ = false;
};

Service::Service(const Options& options, const std::filesystem::path& folder, Callbacks callbacks)
    : Service(options, std::make_unique<FileStorage>(folder), std::move(callbacks)) {}

Service::Service(const Options& options, std::unique_ptr<Storage> storage, Callbacks callbacks)
    : worker_(std::make_shared<Worker>(options, std::move(storage), std::move(callbacks))),
      stored_(worker_->stored()),
      thread_([worker = worker_] { worker->run(); }) {}

Service::~Service() {
  if (worker_->stop()) {
    thread_.join();
  } else {
    thread_.detach();
  }
}

void Service::found(std::string value) {
  worker_->post([&](Inbox& inbox) { inbox.founding_value = std::move(value); });
}

void Service::receive(NodeId from, std::string bytes) {
  worker_->post([&](Inbox& inbox) {
    if (inbox.messages.size() < max_waiting_messages && inbox.message_bytes + bytes.size() <= max_waiting_bytes) {
      inbox.message_bytes += bytes.size();
      inbox.messages.emplace_back(from, std::move(bytes));
    }
  });
}

void Service::propose(std::string value, Index based_on) {
  worker_->post([&](Inbox& inbox) { inbox.proposal = {std::move(value), based_on}; });
}

void Service::set_members(Members wanted, Index based_on) {
  worker_->post([&](Inbox& inbox) { inbox.wanted = {std::move(wanted), based_on}; });
}

void Service::transfer_leadership(NodeId to) {
  worker_->post([&](Inbox& inbox) { inbox.successor = to; });
}

void Service::change_seal(const SealChange& change) {
  worker_->post([&](Inbox& inbox) { inbox.seal_change = change; });
}

void Service::recover(Recovery recovery) {
  worker_->post([&](Inbox& inbox) { inbox.recovery = std::move(recovery); });
}

}  // namespace efm::record
