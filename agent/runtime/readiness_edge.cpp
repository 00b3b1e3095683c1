#include "runtime/readiness_edge.h"

#include <fmt/core.h>

#include <utility>

namespace efm::runtime {
namespace {

// Every wait of the local checks is bounded, except that for a disk.
constexpr Duration longest_local_round = std::chrono::minutes{1};

}  // namespace

ReadinessEdge::Group::Group(ReadinessEdge& edge, std::unique_ptr<readiness::Examination> examination)
    : rounds{std::move(examination), [this, &edge](const core::Readiness& found) {
               edge.inbox_.deliver([this, &edge, found](core::Agent& agent) {
                 results = found;
                 agent.on_readiness(edge.gather());
               });
             }} {}

ReadinessEdge::ReadinessEdge(const config::Settings& settings, Inbox inbox)
    : settings_{std::make_shared<config::Settings>(settings)}, inbox_{std::move(inbox)} {}

void ReadinessEdge::carry_out(const core::Checklist& checklist) {
  if (const bool is_stalled = local_.rounds.busy_for() > longest_local_round;
      std::exchange(is_stalled_, is_stalled) != is_stalled) {
    inbox_.deliver([this](core::Agent& agent) { agent.on_readiness(gather()); });
  }
  // An agent that has joined no cluster has no nodes on its list.
  if (checklist.nodes.empty() || checklist == checklist_) {
    return;
  }
  checklist_ = checklist;

  // Each group gets only what it needs, since any change makes it begin afresh.
  assign(devices_, {.is_suspended = checklist.is_suspended, .resets = checklist.resets});
  core::Checklist rest = checklist;
  rest.resets.clear();
  assign(network_, rest);
  rest.servers.clear();
  rest.may_seek_vip = false;
  rest.reviewed_poolers.clear();
  rest.vip.clear();
  assign(local_, rest);
}

void ReadinessEdge::reconfigure(const config::Settings& settings) {
  settings_ = std::make_shared<config::Settings>(settings);
  checklist_.reset();
  for (Group* group : {&local_, &network_, &devices_}) {
    group->assigned.reset();
  }
}

void ReadinessEdge::assign(Group& group, core::Checklist checklist) {
  if (std::exchange(group.assigned, checklist) != checklist) {
    group.rounds.assign(settings_, std::move(checklist));
  }
}

core::Readiness ReadinessEdge::gather() const {
  const NodeName& self = settings_->node.name;
  core::Readiness all = local_.results;
  readiness::append(all.concerns, network_.results.concerns);
  readiness::append(all.concerns, devices_.results.concerns);
  all.examined = network_.results.examined;
  if (!local_.results.examined.contains(self)) {
    all.examined.erase(self);
  }
  // The devices are too slow to be waited for.
  std::erase_if(all.answered, [&](core::RequestId id) { return !network_.results.answered.contains(id); });
  if (is_stalled_) {
    all.concerns.push_back({.check = core::check::stalled,
                            .node = self,
                            .cause = fmt::format("The readiness checks on {} hang.", self),
                            .cure = "Look there for a disk or a mount that does not answer.",
                            .spoils_promotion = true,
                            .spoils_return = true});
  }
  return all;
}

}  // namespace efm::runtime
