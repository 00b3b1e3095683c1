// Finds what would make a clone fail, while the data is whole and the server may still run.
#pragma once

#include "postgres/client/source.h"
#include "postgres/rejoin/rebuild_marker.h"

namespace efm::postgres {

struct ClonePlan {
  Layout old_layout;
  Layout new_layout;
  std::map<fs::path, fs::path> locations;  // Where the source has each tablespace, by the name of its link.

  std::uint64_t bytes = 0;         // Of the new data.
  std::string shortage_to_keep;    // Why the new data does not fit beside the old; empty if it does.
  bool has_room_to_spare = false;  // Even with the old data kept, the new can double.
};

// Changes nothing. It throws unless the clone can work, if need be in the place of the old data.
ClonePlan check_clone(const Context& context, Source& source, const RebuildNotes& notes, const fs::path& wal_dir);

}  // namespace efm::postgres
