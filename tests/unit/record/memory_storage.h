// A disk for simulated replicas.
#pragma once

#include <stdexcept>

#include "record/state.h"

namespace efm::record {

struct MemoryStorage : Storage {
  enum class Fault { none, before_write, after_write };

  State load() override { return state; }

  void save(const State& new_state) override {
    if (fault != Fault::before_write) {
      state = new_state;
      ++saves;
    }
    if (fault != Fault::none) {
      throw std::runtime_error("simulated disk failure");
    }
  }

  Duration write_time() const override { return time_per_write; }

  State state;
  Duration time_per_write{};  // Whoever runs the replica lets that much time pass.
  int saves = 0;
  Fault fault = Fault::none;
};

}  // namespace efm::record
