// Why the cluster waits.
#pragma once

#include <string>

namespace efm::core {

struct Obstacle {
  std::string kind;  // The same cause has the same kind, whatever the details.
  std::string text;  // A whole sentence.
};

}  // namespace efm::core
