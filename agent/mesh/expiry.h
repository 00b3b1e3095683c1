#pragma once

#include <chrono>
#include <string>

#include "core/base/types.h"

namespace efm::mesh {

// How long before a certificate's end the DBA is told.
inline constexpr std::chrono::days expiry_notice{30};

// The end of a certificate.
struct Expiry {
  WallTime at = WallTime::max();
  std::string subject;

  bool is_near(WallTime now) const { return at <= now + expiry_notice; }
  // As in "the certificate CN=db1 expires at 2027-03-02T09:14:07.000Z".
  std::string describe(WallTime now) const;

  auto operator<=>(const Expiry&) const = default;
};

}  // namespace efm::mesh
