// The quantities that every part of the agent shares.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <set>
#include <string>
#include <string_view>

namespace efm {

using Duration = std::chrono::milliseconds;

// CLOCK_BOOTTIME, which keeps counting through a suspend. It has no now(): the core is told the time.
struct BootClock {};
using Instant = std::chrono::time_point<BootClock, Duration>;

// Mostly for people to read. Leases never depend on it, but the later turns of a tie do.
using WallTime = std::chrono::sys_time<Duration>;

// A node's advertised address or host name, without the port.
using NodeName = std::string;
using NodeSet = std::set<NodeName>;

// The nodes of a map for which test(node, value) holds.
NodeSet nodes_where(const auto& map, const auto& test) {
  NodeSet nodes;
  for (const auto& [node, value] : map) {
    if (test(node, value)) {
      nodes.insert(node);
    }
  }
  return nodes;
}

// Drawn at random when a state folder is made, so that a node that lost its disk is told from the one it was.
enum class NodeId : std::uint64_t {};

// Rises whenever a right to run something is given or taken away.
enum class Epoch : std::uint64_t {};

// A position in PostgreSQL's write-ahead log.
enum class Lsn : std::uint64_t {};

// PostgreSQL's notation, such as 0/9A001F8.
std::string to_string(Lsn lsn);
std::optional<Lsn> parse_lsn(std::string_view text);

// How many bytes `behind` lacks of `ahead`; 0 if it lacks none.
std::uint64_t wal_distance(Lsn behind, Lsn ahead);

inline double in_seconds(Duration duration) {
  return std::chrono::duration<double>{duration}.count();
}

// "250ms", "5s" or "1.5s".
std::string to_string(Duration duration);

// "a, b, c".
std::string to_string(const NodeSet& nodes);

namespace core {
// The core's own overloads would hide these.
using efm::to_string;

// Counts the changes of the record.
using Version = std::uint64_t;

// Drawn at random each time an agent starts.
enum class RunId : std::uint64_t {};

// Drawn at random for each command.
enum class RequestId : std::uint64_t {};
}  // namespace core

}  // namespace efm
