// What systemd says of this host.
#pragma once

namespace efm::host {

// False also where there is no systemd to ask.
bool is_shutting_down();

}  // namespace efm::host
