#include "sim/network.h"

#include <algorithm>

namespace efm::sim {
namespace {

// What fits a socket's buffer when the cut begins arrives, stale, when it ends.
constexpr std::size_t max_held_up = 8;

}  // namespace

void Network::cut(const NodeName& from, const NodeName& to, Cut what) {
  if (cuts_.insert_or_assign({from, to}, what).second && world_.chance(50)) {
    held_up_[{from, to}];
  }
}

void Network::heal() {
  cuts_.clear();
  loss_percent = 0;
  max_delay = sound_delay;
  for (auto& [link, messages] : std::exchange(held_up_, {})) {
    for (auto& arrive : messages) {
      send(link.first, link.second, std::move(arrive));
    }
  }
}

bool Network::connects(const NodeName& one, const NodeName& other) const {
  const auto passes = [&](const Link& link) {
    const auto found = cuts_.find(link);
    return found == cuts_.end() || found->second == Cut::agents_only;
  };
  return cuts_.empty() || (passes({one, other}) && passes({other, one}));
}

bool Network::is_cut_from_anyone(const NodeName& node) const {
  return std::ranges::any_of(cuts_, [&](const auto& cut) {
    return cut.second == Cut::everything && (cut.first.first == node || cut.first.second == node);
  });
}

bool Network::is_in_touch(const NodeName& node, const NodeName& except) const {
  return loss_percent == 0 && max_delay <= sound_delay && std::ranges::none_of(cuts_, [&](const auto& cut) {
           const auto& [from, to] = cut.first;
           return (from == node && to != except) || (to == node && from != except);
         });
}

void Network::send(const NodeName& from, const NodeName& to, std::function<void()> arrive) {
  const Link link{from, to};
  if (cuts_.contains(link)) {
    if (const auto held = held_up_.find(link); held != held_up_.end() && held->second.size() < max_held_up) {
      held->second.push_back(std::move(arrive));
    }
    return;
  }
  if (loss_percent > 0 && world_.chance(loss_percent)) {
    return;
  }
  Time& arrival = last_arrival_[link];
  arrival = std::max(arrival, world_.now() + draw_delay());
  world_.after(arrival - world_.now(), std::move(arrive));
}

}  // namespace efm::sim
