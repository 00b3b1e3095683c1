// One call of a resource's agent, and how it ended.
#pragma once

#include <cstddef>
#include <string>
#include <vector>

#include "core/model/services.h"

namespace efm::core {

// A reload is never reported as a Fault, since earlier releases could not read its name.
enum class Verb { probe, start, stop, monitor, notify, reload };

// OCF's exit codes. Those of the other standards are translated.
namespace ocf {
constexpr int success = 0;
constexpr int generic_error = 1;
constexpr int bad_arguments = 2;
constexpr int unimplemented = 3;
constexpr int not_installed = 5;
constexpr int not_configured = 6;
constexpr int not_running = 7;
constexpr int degraded = 190;
constexpr int degraded_promoted = 191;
}  // namespace ocf

enum class Moment { pre, post };
enum class Subject { start, stop, monitor, fence };

// Tells the incarnations of a group what happens to one of them.
struct Notice {
  Version version = 0;  // Of the record that first held it.
  Moment moment = Moment::pre;
  Subject subject = Subject::start;
  unsigned incarnation = 1;
  NodeName node;
  int result = ocf::success;  // Only afterwards.

  bool operator==(const Notice&) const = default;
};

struct Sibling {
  unsigned incarnation = 1;
  NodeName node;

  bool operator==(const Sibling&) const = default;
};

struct ResourceAction {
  Verb verb = Verb::probe;
  Shared<Group> group;
  std::size_t resource_index = 0;
  unsigned incarnation = 1;
  // With Verb::notify.
  Notice notice;
  std::vector<Sibling> active;  // The incarnations that ran before the change.
  // With Verb::monitor.
  std::size_t check_number = 0;

  const Resource& resource() const { return group->resources.at(resource_index); }
  Check check() const { return check_of(resource(), check_number); }
  Duration timeout() const;
};

struct ActionResult {
  int code = ocf::generic_error;
  std::string detail;  // Why it did not succeed, in words for the DBA.
};

std::string to_string(Verb verb);
std::string to_string(Moment moment);
std::string to_string(Subject subject);

}  // namespace efm::core
