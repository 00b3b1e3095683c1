#include "host/random.h"

#include <unistd.h>

#include "host/error.h"

namespace efm::host {

std::uint64_t random_u64() {
  std::uint64_t value = 0;
  if (::getentropy(&value, sizeof value) != 0) {
    throw_errno("cannot get random bytes");
  }
  return value;
}

}  // namespace efm::host
