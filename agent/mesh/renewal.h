// Changing a node's certificates without cutting it off. Open connections outlive a change, so a certificate that peers
// refuse would show only at the next network fault. It is therefore tried on every peer before it is used.
#pragma once

#include <stop_token>
#include <string>

#include "mesh/contact.h"
#include "mesh/tls.h"

namespace efm::mesh {

// Whether a change of CA waits for a peer that cannot be asked. A renewal under the same CA never does.
enum class SilentPeers { wait, pass_over };

struct Renewal {
  TlsCredentials credentials;  // What to use from now on.
  std::string objection;       // Why that is not all that was wanted; empty if it is.
  NodeSet passed_over;         // The peers that a change of CA went ahead without.
};

// Goes as far from `loaded` towards `wanted` as it can without losing a peer. The steps are: trust the new CAs too,
// present the new certificate, and drop the old CAs. Nodes that all keep calling it arrive, in whatever order they got
// their files. Blocks for a few seconds at most.
Renewal renew(const TlsCredentials& loaded, const TlsCredentials& wanted, const Contacts& peers, SilentPeers silent,
              const std::stop_token& stop = {});

}  // namespace efm::mesh
