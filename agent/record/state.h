// What a replica must remember, and where it keeps it.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <vector>

#include "core/base/types.h"

namespace efm::record {

// A position in Raft's log, and Raft's term. Both start at 1; 0 means none.
using Index = std::uint64_t;
using Term = std::uint64_t;

// Rises when a cluster goes on without a majority. Terms and indices compare only within one generation, and a replica
// that meets a higher one drops all that it holds.
using Generation = std::uint64_t;

inline constexpr std::size_t max_value_size = std::size_t{4} << 20;
inline constexpr std::size_t max_members = 1024;

struct Member {
  NodeId id{};
  bool voter = false;

  bool operator==(const Member&) const = default;
};

// Sorted by id wherever it is stored or sent.
using Members = std::vector<Member>;

// A value, and the index of the entry that set it.
struct Committed {
  Index index = 0;
  std::string value;

  bool operator==(const Committed&) const = default;
};

// Keeps a replica out of its generation while a node prepares the next.
struct Seal {
  NodeId issuer{};
  std::uint64_t ticket = 0;

  bool operator==(const Seal&) const = default;
};

struct Entry {
  // A barrier changes nothing; a new leader commits one to learn what is committed.
  enum class Kind : std::uint8_t { barrier, value, members };

  Term term = 0;
  Kind kind = Kind::barrier;
  std::string value;
  Members members;

  bool operator==(const Entry&) const = default;
};

// The outcome of every entry up to `index`.
struct Snapshot {
  Index index = 0;
  Term term = 0;
  Committed committed;
  Index members_index = 0;
  Members members;

  bool operator==(const Snapshot&) const = default;
};

// An entry is folded into the snapshot as soon as it is known to be committed. So the state stays small, and storing
// it also stores how far the log is committed.
struct State {
  Term term = 0;
  NodeId voted_for{};
  Snapshot snapshot;
  std::vector<Entry> uncommitted;
  Generation generation = 0;
  Seal seal;

  Index last_index() const { return snapshot.index + uncommitted.size(); }

  // `index` must lie between the snapshot's and the last.
  Term term_at(Index index) const {
    return index == snapshot.index ? snapshot.term : uncommitted.at(index - snapshot.index - 1).term;
  }

  // Raft goes by the newest membership in the log, committed or not.
  const Members& latest_members() const;

  bool operator==(const State&) const = default;
};

bool is_voter(const Members& members, NodeId id);

class Storage {
 public:
  virtual ~Storage() = default;

  // What was saved last, or an empty state if nothing ever was. Throws if it cannot tell.
  virtual State load() = 0;

  // Returns once `state` is durable. If it throws, or the host fails first, the old or the new state remains.
  virtual void save(const State& state) = 0;

  // How long the latest save took.
  virtual Duration write_time() const = 0;
};

}  // namespace efm::record
