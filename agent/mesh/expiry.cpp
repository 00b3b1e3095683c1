#include "mesh/expiry.h"

#include <fmt/core.h>

#include "host/loop/clock.h"

namespace efm::mesh {

std::string Expiry::describe(WallTime now) const {
  return fmt::format("the certificate {} {} at {}", subject, at <= now ? "expired" : "expires", host::to_iso8601(at));
}

}  // namespace efm::mesh
