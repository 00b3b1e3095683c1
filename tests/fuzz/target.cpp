#include "fuzz/target.h"

namespace efm::fuzz {

Targets all_targets() {
  Targets all;
  for (const Targets& some : {peer_targets(), file_targets(), postgres_targets(), serial_targets(), guard_targets()}) {
    all.insert(all.end(), some.begin(), some.end());
  }
  return all;
}

}  // namespace efm::fuzz
