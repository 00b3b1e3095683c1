// What one round of checks works with, and where it notes what it finds.
#pragma once

#include <functional>
#include <memory>
#include <stop_token>
#include <string>
#include <vector>

#include "config/settings.h"
#include "core/primary/readiness/checklist.h"
#include "host/loop/deadline.h"

namespace efm::readiness {

namespace check = core::check;
using Concerns = std::vector<core::Concern>;

struct Subject {
  std::shared_ptr<const config::Settings> settings;  // A reload brings another.
  core::Checklist checklist;
  bool is_thorough = false;  // Nothing is taken from earlier rounds.
  std::stop_token stop;

  const NodeName& self() const { return settings->node.name; }
  // For one answer from a server or a program. A busy host is not a broken one, however short the timeouts are.
  host::Deadline deadline() const;
};

// Runs `check`. If it cannot be made, that is noted as advice: unknown is not failed.
void attempt(const char* name, const NodeName& node, Concerns& concerns, const std::function<void()>& check);

void append(Concerns& concerns, const Concerns& more);

// Another program's words as one bounded line that ends in a full stop.
std::string quote(std::string_view text);

// What a costly check found, kept until its inputs change or it grows old.
class Memo {
 public:
  explicit Memo(Duration max_age) : max_age_{max_age} {}

  // What it has found wrong is checked again soon, so that a cure is noticed.
  const Concerns& get(const Subject& subject, const std::string& inputs, const std::function<Concerns()>& check);

 private:
  Duration max_age_;
  std::shared_ptr<const config::Settings> settings_;
  std::string inputs_;
  Instant expires_at_ = Instant::min();
  Concerns concerns_;
};

}  // namespace efm::readiness
