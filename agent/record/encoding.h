// The binary form of messages and of the stored state.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "record/message.h"
#include "record/state.h"

namespace efm::record {

std::string encode(const Message& message);
std::string encode(const State& state);
std::string encode(WriteTime time);

// Nothing unless the bytes are complete and keep the invariants that libraft takes on trust.
std::optional<Message> decode_message(std::string_view bytes);
std::optional<State> decode_state(std::string_view bytes);
std::optional<WriteTime> decode_write_time(std::string_view bytes);

}  // namespace efm::record
