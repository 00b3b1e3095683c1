// The first record of a new generation.
#pragma once

#include <map>
#include <string>

#include "core/model/record.h"

namespace efm::core {

// `latest` with the half as its voters. `down` are the nodes that the half has reset, each with how.
Record recovered_record(Record latest, const TieClaim& claim, const std::map<NodeName, std::string>& down,
                        WallTime wall, Ticket ticket);

// `latest` with its operation cancelled, in a new generation with the same voters.
Record rolled_back_record(Record latest, WallTime wall);

}  // namespace efm::core
