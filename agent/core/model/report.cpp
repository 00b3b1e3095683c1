#include "core/model/report.h"

namespace efm::core {

std::string to_string(Role role) {
  switch (role) {
    case Role::witness:
      return "Witness";
    case Role::idle:
      return "Idle";
    case Role::standby:
      return "Standby";
    case Role::promoting:
      return "Promoting";
    case Role::primary:
      return "Primary";
  }
  return "Unknown";
}

}  // namespace efm::core
