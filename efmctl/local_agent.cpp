#include "efmctl/local_agent.h"

#include <fmt/core.h>
#include <unistd.h>

#include "api/control_client.h"
#include "host/error.h"

namespace efm::ctl {
namespace {

// Longer than the agent's own limit, so that its explanation arrives.
constexpr Duration answer_timeout = core::command_timeout + std::chrono::seconds{5};

// The status needs no other node, and a monitoring script should not hang on a frozen agent.
constexpr Duration status_timeout = std::chrono::seconds{10};

}  // namespace

LocalAgent::LocalAgent(std::string_view cluster) : loaded_(config::load(cluster)) {
  // With the default lock.dir, a mistyped path could lead to another cluster of the same name.
  if (const config::Path& file = settings().files.properties; access(file.c_str(), R_OK) != 0) {
    host::throw_errno("cannot read {}, which says where the agent is", file.string());
  }
}

core::Snapshot LocalAgent::snapshot() const {
  codec::Response response = exchange(core::command::Status{});
  if (!response.snapshot) {
    throw api::ControlError(api::ControlError::Cause::no_answer, "the agent gave no status. " + response.reply.text);
  }
  return *std::move(response.snapshot);
}

codec::Response LocalAgent::exchange(const core::Command& command) const {
  const bool is_status = std::holds_alternative<core::command::Status>(command);
  const host::Deadline deadline{is_status ? status_timeout : answer_timeout};
  try {
    return codec::decode_response(api::ask(settings().control_socket(), codec::encode(command), deadline));
  } catch (const api::ControlError& error) {
    if (loaded_.ok() || error.cause() != api::ControlError::Cause::not_running) {
      throw;
    }
    throw api::ControlError(error.cause(), fmt::format("{}.\nThe configuration has faults, which may be why:\n{}",
                                                       error.what(), to_string(loaded_.diagnostics.errors)));
  }
}

}  // namespace efm::ctl
