#include "sim/world.h"

namespace efm::sim {

bool World::step(Time end) {
  if (agenda_.empty() || agenda_.begin()->first > end) {
    now_ = end;
    return false;
  }
  const auto next = agenda_.extract(agenda_.begin());
  now_ = std::max(now_, next.key());
  next.mapped()();
  return true;
}

void World::print(std::string_view who, const std::string& text) const {
  fmt::print("{:4}.{:03} {:5} {}\n", now_.count() / 1000, now_.count() % 1000, who, text);
}

}  // namespace efm::sim
