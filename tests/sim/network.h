// The links between the hosts.
#pragma once

#include <functional>
#include <map>
#include <utility>

#include "sim/world.h"

namespace efm::sim {

enum class Cut {
  everything,
  agents_only,  // A firewall rule for the agents' port: the databases and the virtual IP still answer.
};

class Network {
 public:
  explicit Network(World& world) : world_(world) {}

  // In one direction only.
  void cut(const NodeName& from, const NodeName& to, Cut what);
  void heal();

  // Whether PostgreSQL's connections and pings work, which takes both directions.
  bool connects(const NodeName& one, const NodeName& other) const;
  bool is_cut_from_anyone(const NodeName& node) const;
  // Whether `node` talks promptly with every other agent, `except` aside.
  bool is_in_touch(const NodeName& node, const NodeName& except) const;

  // An agent's message. Those on one link keep their order, and a cut either loses them or holds them up.
  void send(const NodeName& from, const NodeName& to, std::function<void()> arrive);
  Duration draw_delay() { return world_.draw(1ms, max_delay); }

  static constexpr Duration sound_delay = 3ms;
  Duration max_delay = sound_delay;
  int loss_percent = 0;

 private:
  using Link = std::pair<NodeName, NodeName>;

  World& world_;
  std::map<Link, Cut> cuts_;
  std::map<Link, Time> last_arrival_;
  std::map<Link, std::vector<std::function<void()>>> held_up_;
};

}  // namespace efm::sim
