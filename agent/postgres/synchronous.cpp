#include "postgres/synchronous.h"

#include <fmt/core.h>

#include "postgres/rebuild_marker.h"

namespace efm::postgres {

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
    return done(fmt::format("{} is '{}'", name, task.value));
  }
  context.check_stop();
  // A value that the server rejects would keep it from starting.
  context.set_parameters({{name, before}});
  throw std::runtime_error(fmt::format(
      "the server did not accept {} = '{}'; check its log, and its command line for that setting", name, task.value));
}

}  // namespace efm::postgres
