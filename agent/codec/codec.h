// The core's values as JSON text: on the wire, in the record and on the control socket.
//
// A reader ignores keys that it does not know and gives absent ones their defaults, so a release may add keys.
// Any other change raises `format`, and a reader refuses a format that it does not know.
#pragma once

#include <optional>
#include <stdexcept>
#include <string>
#include <string_view>

#include "core/model/command.h"
#include "core/model/effects.h"
#include "core/model/record.h"
#include "core/model/report.h"
#include "core/model/snapshot.h"

namespace efm::codec {

constexpr unsigned format = 1;

class DecodeError : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// The answer on the control socket. command::Status is answered with a snapshot.
struct Response {
  core::Reply reply;
  std::optional<core::Snapshot> snapshot;
};

// What an agent keeps about itself in its state folder.
struct StoredNode {
  std::string cluster;
  NodeName name;
  NodeId id{};
  bool has_record = false;
  Duration promise_length{};  // The longest that may still be out.
  core::Memory memory;

  bool operator==(const StoredNode&) const = default;
};

// Each text is a single line.
std::string encode(const core::Heartbeat& heartbeat);
std::string encode(const core::Record& record);
std::string encode(const core::Command& command);
std::string encode(const Response& response);
std::string encode(const StoredNode& node);

core::Heartbeat decode_heartbeat(std::string_view text);
core::Record decode_record(std::string_view text);
core::Command decode_command(std::string_view text);
Response decode_response(std::string_view text);
StoredNode decode_stored_node(std::string_view text);

}  // namespace efm::codec
