// What the readiness checks find, as it travels in the gossip. It is all strings and booleans, so that an agent can
// show and heed a check that only a later release makes.
#pragma once

#include <cstdint>
#include <map>
#include <set>
#include <string>
#include <vector>

#include "core/base/types.h"

namespace efm::core {

// One finding of one check. Its words stay the same for as long as its cause does.
struct Concern {
  std::string check;  // A stable key for programs, such as "configuration".
  NodeName node;      // Whom it is about, which need not be the node that found it.
  std::string cause;  // Whole sentences, which name that node.
  std::string cure;

  // What it would spoil. With none of these it is a warning.
  bool spoils_promotion = false;  // The node would not become a primary that clients and standbys can use.
  bool spoils_return = false;     // Once stopped, its server would not come back.
  bool spoils_vote = false;       // It cannot store the record.
  bool spoils_reset = false;      // The finder could not reset it.

  bool is_cut_off = false;  // The network by which clients reach the node is lost.
  bool is_advice = false;   // A recommendation, or a check that could not be made. Only doctor shows it.

  bool operator==(const Concern&) const = default;
};

using Limits = std::map<std::string, std::uint64_t>;

// One agent's results.
struct Readiness {
  std::vector<Concern> concerns;
  NodeSet examined;  // The nodes that it has checked at least once.
  NodeSet unheard;   // The members whose agents are late or silent.

  // Of its own server.
  Limits limits;      // The settings in force of which a standby needs as much.
  std::string stamp;  // Changes with each restart or reload, so that the others look again.

  std::set<RequestId> inquiries;  // It asks everyone for fresh checks,
  std::set<RequestId> answered;   // and has made them for these.

  bool operator==(const Readiness&) const = default;
};

}  // namespace efm::core
