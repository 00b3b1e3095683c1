// The checks come in groups, each of which can hang without holding the others up.
#pragma once

#include <memory>

#include "readiness/subject.h"

namespace efm::readiness {

// Not thread-safe. A round blocks, and changes nothing in the world.
class Examination {
 public:
  virtual ~Examination() = default;

  // Readiness::answered is left to the caller.
  virtual core::Readiness run(const Subject& subject) = 0;
  // The pause between two rounds.
  virtual Duration period() const = 0;
};

// This host's files, links and programs, and its server's settings.
std::unique_ptr<Examination> make_local_examination();
// The other nodes' servers, the ping server and the virtual IP, as they are seen from here.
std::unique_ptr<Examination> make_network_examination();
// The fence agents and their devices.
std::unique_ptr<Examination> make_device_examination();

}  // namespace efm::readiness
