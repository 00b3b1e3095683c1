#include "core/cluster/requests.h"

#include <fmt/core.h>

namespace efm::core {
namespace {

constexpr std::size_t max_open_requests = 16;
constexpr Duration request_timeout = command_timeout - std::chrono::seconds{3};

std::optional<Reply> find_reply(const View& view, RequestId id) {
  for (const auto& [node, voice] : view.members) {
    if (const auto found = voice.report->replies.find(id); found != voice.report->replies.end()) {
      return found->second;
    }
  }
  return std::nullopt;
}

}  // namespace

void Requests::add(RequestId id, const ClusterCommand& command, Instant now, Effects& effects) {
  if (open_.size() >= max_open_requests) {
    effects.replies[id] = refusal("Too many commands are waiting for the coordinator. Try again in a moment.");
    return;
  }
  open_.emplace(id, Open{command, now});
}

std::map<RequestId, ClusterCommand> Requests::decide(const View& view, Effects& effects) {
  std::map<RequestId, ClusterCommand> unanswered;
  for (auto& [id, open] : open_) {
    if (!open.reply) {
      open.reply = find_reply(view, id);
    }
    const bool is_overdue = view.now.has_reached(open.asked_at + request_timeout);
    // The answer waits for this node's own record, so that the next status shows the change.
    if (open.reply && (is_overdue || view.record.version >= open.reply->version)) {
      effects.replies[id] = *open.reply;
    } else if (is_overdue) {
      effects.replies[id] = refusal(fmt::format(
          "No coordinator has answered in {}; the command may yet take effect. A change needs a majority of the voters "
          "({}), and this agent hears {}.",
          to_string(request_timeout), to_string(view.record.voters), to_string(heard_members(view))));
    } else if (!open.reply) {
      unanswered[id] = open.command;
    }
  }
  std::erase_if(open_, [&](const auto& open) { return effects.replies.contains(open.first); });
  return unanswered;
}

}  // namespace efm::core
