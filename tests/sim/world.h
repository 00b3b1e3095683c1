// True time, chance and the trace. All that happens in a simulation is an action scheduled here.
#pragma once

#include <fmt/core.h>

#include <cstdint>
#include <functional>
#include <map>
#include <random>
#include <string>
#include <vector>

#include "core/base/types.h"

namespace efm::sim {

using namespace std::chrono_literals;

// True time, since the simulation began. No node can read it.
using Time = Duration;

class World {
 public:
  // With `is_traced`, every note is printed.
  World(std::uint64_t seed, bool is_traced) : random_(seed), is_traced_(is_traced) {}

  Time now() const { return now_; }
  void after(Duration delay, std::function<void()> action) { agenda_.emplace(now_ + delay, std::move(action)); }

  // Runs the next action. If none is due by `end`, goes to that time and returns false.
  bool step(Time end);

  // The standard distributions differ between libraries, and a seed must mean the same everywhere.
  std::uint64_t draw() { return random_(); }
  int draw(int least, int most) { return least + static_cast<int>(draw() % (most - least + 1)); }
  Duration draw(Duration least, Duration most) {
    return Duration{draw(static_cast<int>(least.count()), static_cast<int>(most.count()))};
  }
  bool chance(int percent) { return draw(0, 99) < percent; }

  template <typename Item>
  const Item& pick(const std::vector<Item>& items) {
    return items[draw() % items.size()];
  }

  bool is_traced() const { return is_traced_; }

  template <typename... Args>
  void note(std::string_view who, fmt::format_string<Args...> text, Args&&... args) const {
    if (is_traced_) {
      print(who, fmt::format(text, std::forward<Args>(args)...));
    }
  }

 private:
  void print(std::string_view who, const std::string& text) const;

  std::mt19937_64 random_;
  bool is_traced_;
  Time now_{};
  std::multimap<Time, std::function<void()>> agenda_;
};

// A host's CLOCK_BOOTTIME, which starts afresh at each boot and runs a little fast or slow.
struct Clock {
  static constexpr std::int64_t million = 1'000'000;

  Time booted_at{};
  std::int64_t ticks_per_million = million;
  Duration wall_offset{};

  WallTime wall(Time now) const { return WallTime{now + wall_offset}; }
  Instant read(Time now) const { return Instant{(now - booted_at) * ticks_per_million / million}; }

  // The first true time at which it reads `instant`.
  Time time_of(Instant instant) const {
    return booted_at + (instant.time_since_epoch() * million + Duration{ticks_per_million - 1}) / ticks_per_million;
  }
};

}  // namespace efm::sim
