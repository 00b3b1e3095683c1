#include "core/reset/device_checker.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/cluster/announcements.h"
#include "core/cluster/node.h"

namespace efm::core {
namespace {

// One garbled answer is not a dead line.
constexpr unsigned failures_of_a_lost_line = 2;
constexpr std::size_t max_inquiries = 4;
constexpr Duration inquiry_timeout = command_timeout - std::chrono::seconds{3};

std::string outlet_label(const NodeName& node, const Outlet& outlet) {
  const std::string plug = parameter(outlet, "port", parameter(outlet, "plug"));
  return fmt::format("{}{} of {}", outlet.device, plug.empty() ? "" : fmt::format(" plug {}", plug), node);
}

std::map<std::string, std::pair<NodeName, Outlet>> labelled_outlets(const ResetPlan& plan) {
  std::map<std::string, std::pair<NodeName, Outlet>> outlets;
  for (const ResetTarget& target : plan) {
    for (const ResetMethod& method : target.methods) {
      for (const Outlet& outlet : method.outlets) {
        outlets.try_emplace(outlet_label(target.node, outlet), target.node, outlet);
      }
    }
  }
  return outlets;
}

std::string describe_membership(const View& view) {
  const Record& record = view.record;
  std::string text;
  for (const auto& [node, member] : record.members) {
    const auto watchdog = record.resets.watchdogs.find(node);
    const ResetCase* open = find_reset_case(record, node);
    text += fmt::format(
        "{}: {}{}{}{}{}\n", node, node_state(record, node, view.report_of(node) != nullptr),
        node == record.resets.tie_breaker ? ", tie-breaker" : "",
        methods_for(reset_plan(record), node).empty() ? ", no reset device" : "",
        watchdog == record.resets.watchdogs.end() ? "" : fmt::format(", watchdog of {}", to_string(watchdog->second)),
        open == nullptr || open->detail.empty() ? "" : fmt::format(" ({})", open->detail));
  }
  return text;
}

}  // namespace

void DeviceChecker::on_result(const std::string& label, const DeviceResult& result, const Settings& settings,
                              Effects& effects) {
  const auto found = subjects_.find(label);
  if (found == subjects_.end() || !found->second.checking_since) {
    return;
  }
  Subject& subject = found->second;
  const bool is_line = !subject.outlet.owner.empty();
  subject.checked_at = std::exchange(subject.checking_since, std::nullopt).value();
  subject.result = result;
  if (result.ok) {
    subject.answered_at = subject.checked_at;
    if (std::exchange(subject.failures, 0) >= failures_of_a_lost_line && is_line) {
      effects.events.push_back(announce::line_restored(settings.self, label));
    }
  } else if (++subject.failures == 1) {
    subject.first_failed_at = subject.checked_at;
  } else if (subject.failures == failures_of_a_lost_line && is_line) {
    effects.events.push_back(announce::line_lost(settings.self, label, result.detail));
  }
}

void DeviceChecker::inquire(RequestId id, Instant now, Effects& effects) {
  if (asked_.size() >= max_inquiries) {
    effects.replies[id] = refusal("The devices are being checked for others. Try again in a moment.");
    return;
  }
  asked_[id] = now;
}

void DeviceChecker::decide(const View& view, const Gossip& gossip, ResetReport& own, Effects& effects) {
  follow_plan(view);
  note_inquiries(view, own);
  own.devices.clear();
  for (auto& [label, subject] : subjects_) {
    const bool is_line = !subject.outlet.owner.empty();
    bool is_due = is_line && view.now.has_reached(subject.checked_at + view.settings.reset.monitor_period);
    // Any node can run a fence agent, so the one that asks does.
    for (const auto& [id, since] : is_line ? heard_ : asked_) {
      if (subject.checked_at < since) {
        is_due = true;
        own.answered.erase(id);
      }
    }
    if (is_due && !subject.checking_since) {
      subject.checking_since = view.now.instant();
      effects.reset.checks.push_back({label, subject.outlet});
    }
    if (subject.checked_at != Instant::min()) {
      own.devices[label] = subject.result;
    }
  }
  look_for_power_failures(view, gossip, effects);
  answer(view, effects);
}

bool DeviceChecker::suspects_power_failure(const NodeName& node, const ResetMethod& method) const {
  return std::ranges::all_of(method.outlets, [&](const Outlet& outlet) {
    const auto subject = subjects_.find(outlet_label(node, outlet));
    return subject != subjects_.end() && subject->second.is_lost_with_node;
  });
}

void DeviceChecker::follow_plan(const View& view) {
  if (plan_ == reset_plan(view.record)) {
    return;
  }
  plan_ = reset_plan(view.record);
  std::map<std::string, Subject> subjects;
  for (const auto& [label, entry] : labelled_outlets(plan_)) {
    const auto& [node, outlet] = entry;
    if (outlet.owner.empty() || outlet.owner == view.settings.self) {
      const auto known = subjects_.find(label);
      const bool is_same = known != subjects_.end() && known->second.outlet == outlet;
      subjects[label] = is_same ? known->second : Subject{node, outlet};
    }
  }
  subjects_ = std::move(subjects);
}

void DeviceChecker::note_inquiries(const View& view, ResetReport& own) {
  own.inquiries.clear();
  for (const auto& [id, since] : asked_) {
    own.inquiries.insert(id);
  }
  own.answered.clear();
  for (const auto& [node, voice] : view.members) {
    for (const RequestId id : voice.report->reset.inquiries) {
      heard_.try_emplace(id, view.now.instant());
      own.answered.insert(id);
    }
  }
  std::erase_if(heard_, [&](const auto& inquiry) { return !own.answered.contains(inquiry.first); });
}

// The line failed between its last answer and its first silence. The node failed between its last heartbeat and the
// time at which the next was overdue.
void DeviceChecker::look_for_power_failures(const View& view, const Gossip& gossip, Effects& effects) {
  NodeSet suspected;
  for (auto& [label, subject] : subjects_) {
    const Peer* peer = view.report_of(subject.node) == nullptr ? gossip.find(subject.node) : nullptr;
    const Duration slack = view.settings.lateness();
    const bool is_lost_line = !subject.outlet.owner.empty() && subject.failures > 0 && subject.answered_at;
    subject.is_lost_with_node = is_lost_line && peer != nullptr && *subject.answered_at <= *peer->last_heard + slack &&
                                *peer->last_heard <= subject.first_failed_at + view.settings.heartbeat_interval();
    if (subject.is_lost_with_node) {
      suspected.insert(subject.node);
    }
  }
  for (const NodeName& node : suspected) {
    if (!suspected_.contains(node)) {
      effects.events.push_back(announce::power_failure_suspected(node, view.settings.reset.power_failure_is_down));
    }
  }
  suspected_ = std::move(suspected);
}

void DeviceChecker::answer(const View& view, Effects& effects) {
  for (const auto& [id, since] : asked_) {
    Reply reply = success(describe_membership(view));
    bool is_complete = true;
    for (const auto& [label, entry] : labelled_outlets(plan_)) {
      const NodeName& checker = entry.second.owner.empty() ? view.settings.self : entry.second.owner;
      const Report* report = view.report_of(checker);
      DeviceResult result{.detail = report == nullptr ? "that node cannot be heard" : "the check has not ended"};
      if (report != nullptr && report->reset.answered.contains(id) && report->reset.devices.contains(label)) {
        result = report->reset.devices.at(label);
      } else if (report != nullptr) {
        is_complete = false;
      }
      reply.ok = reply.ok && result.ok;
      reply.text += fmt::format("{} {}, from {}: {}\n", result.ok ? "ok    " : "FAILED", label, checker, result.detail);
    }
    if (is_complete || view.now.has_reached(since + inquiry_timeout)) {
      reply.text.pop_back();
      effects.replies[id] = std::move(reply);
    }
  }
  std::erase_if(asked_, [&](const auto& inquiry) { return effects.replies.contains(inquiry.first); });
}

}  // namespace efm::core
