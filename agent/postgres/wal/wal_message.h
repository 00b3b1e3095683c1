// What two agents say to each other in a WAL rescue: "KIND NUMBER TIMELINE POSITION\n", then the WAL or the error.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "postgres/wal/wal_rescue.h"

namespace efm::postgres {

struct WalMessage {
  std::string_view kind;  // "get", "wal" or "error"; "get-files" and "files" for a clone's configuration.
  std::uint64_t number = 0;
  WalRequest place;
  std::string_view body;
};

std::string encode_wal_message(const WalMessage& message);

// The result points into `text`.
std::optional<WalMessage> decode_wal_message(std::string_view text);

}  // namespace efm::postgres
