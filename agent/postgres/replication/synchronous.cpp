#include "postgres/replication/synchronous.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/model/commit_rule.h"
#include "postgres/control/shutdown.h"
#include "postgres/observe/server_log.h"
#include "postgres/rejoin/rebuild_marker.h"

namespace efm::postgres {
namespace {

// Each sender goes by its own copy of the setting, and shows that as its priority.
void await_unlisted_senders(const Context& context, const std::string& value) {
  const core::CommitRule rule = core::parse_commit_rule(value);
  const auto count_only_listed = [&] {
    return std::ranges::all_of(
        context.query("SELECT application_name FROM pg_stat_replication WHERE sync_priority > 0"),
        [&](const Row& sender) { return counts_towards(rule, sender.at(0)); });
  };
  if (!host::wait_until(context.local_deadline(), slow_poll, count_only_listed)) {
    throw std::runtime_error("a standby that is no longer listed still acknowledges commits");
  }
}

// Commits begin to wait only when the checkpointer has read the setting, which it does before its next checkpoint.
void await_checkpointer(const Context& context) {
  // The postmaster takes a new connection only after it has signalled every process.
  context.instance().connections.close_idle();
  if (!write_checkpoint(context, context.deadline(context.settings().timing.switchover_timeout))) {
    throw std::runtime_error(missing_checkpoint_grant);
  }
}

}  // namespace

core::TaskResult carry_out(const Context& context, const core::task::SetSynchronousStandbys& task) {
  const std::string name = "synchronous_standby_names";
  if (is_rebuilding(context)) {
    throw std::runtime_error("the data directory is being rebuilt");
  }
  if (!context.postmaster()) {
    context.directory().control();
    context.set_parameters({{name, task.value}});
    return done(fmt::format("{} will be '{}' at the next start", name, task.value));
  }
  const auto in_force = [&] { return context.query("SHOW " + name).at(0).at(0); };
  const std::string before = in_force();
  context.set_parameters({{name, task.value}});
  if (host::wait_until(context.local_deadline(), quick_poll, [&] { return in_force() == task.value; })) {
    if (task.await_checkpointer) {
      await_checkpointer(context);
    }
    if (task.await_senders) {
      await_unlisted_senders(context, task.value);
    }
    return done(fmt::format("{} is '{}'", name, task.value));
  }
  context.check_stop();
  // A value that the server rejects would keep it from starting.
  context.set_parameters({{name, before}});
  throw std::runtime_error(with_servers_words(
      context,
      fmt::format("the server did not accept {} = '{}', or its command line overrides that", name, task.value)));
}

}  // namespace efm::postgres
