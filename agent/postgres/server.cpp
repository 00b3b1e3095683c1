#include "postgres/server.h"

#include "postgres/control/fence.h"
#include "postgres/control/handover.h"
#include "postgres/control/promote.h"
#include "postgres/control/shutdown.h"
#include "postgres/control/startup.h"
#include "postgres/observe/observation.h"
#include "postgres/rejoin/clone.h"
#include "postgres/rejoin/rejoin.h"
#include "postgres/replication/conflicts.h"
#include "postgres/replication/detach.h"
#include "postgres/replication/follow.h"
#include "postgres/replication/slots.h"
#include "postgres/replication/synchronous.h"

namespace efm::postgres {

static core::TaskResult carry_out(const Context& /*context*/, const core::task::ClearTheWay& /*task*/) {
  throw std::logic_error("the checks before a promotion are no task for the database");
}

static core::TaskResult carry_out(const Context& /*context*/, const core::task::WriteSettings& /*task*/) {
  throw std::logic_error("settings are written through Server::run, after the readiness checks");
}

Server::Server(const config::Settings& settings) : instance_(std::make_shared<Instance>(settings)) {}

void Server::reconfigure(const config::Settings& settings) {
  instance_->reconfigure(settings);
}

core::Database Server::observe(const host::Deadline& deadline) {
  try {
    return observe_database(Context(instance_, deadline.stop_token()), deadline);
  } catch (const std::exception& error) {
    // The agent's own trouble, such as a lack of descriptors, must not pass for the server's death.
    core::Database database = unanswered_observation(*instance_);
    if (database.state == core::ServerState::unresponsive) {
      database.state = core::ServerState::refusing;
    }
    database.error = error.what();
    return database;
  }
}

core::Database Server::presume() const {
  return unanswered_observation(*instance_);
}

core::TaskResult Server::perform(const core::Task& task, const std::stop_token& stop,
                                 const ProgressListener& progress) {
  // Nothing calls a Fence off.
  const std::stop_token token = std::holds_alternative<core::task::Fence>(task) ? std::stop_token() : stop;
  const auto work = [&](const Context& context) {
    return std::visit([&](const auto& kind) { return carry_out(context, kind); }, task);
  };
  std::shared_lock running(instance_->tasks_mutex, std::defer_lock);
  if (!core::is_any<core::task::Fence, core::task::Suspend, core::task::Wake>(task)) {
    running.lock();
  }
  return run(work, token, progress);
}

core::TaskResult Server::run(const std::function<core::TaskResult(const Context&)>& work, const std::stop_token& stop,
                             const ProgressListener& progress) {
  try {
    const Context context(instance_, stop, progress);
    context.check_stop();
    return work(context);
  } catch (const std::exception& error) {
    return {.outcome = core::Outcome::failed,
            .detail = stop.stop_requested() ? "the task was cancelled" : error.what()};
  }
}

}  // namespace efm::postgres
