// The control socket carries one exchange per connection.
//
// The client sends one line. The agent answers with the line "efm1 VERDICT SIZE", followed by SIZE bytes: the
// response if the verdict is "ok", and otherwise the reason.
#pragma once

#include <chrono>
#include <cstddef>
#include <string_view>

#include "core/base/types.h"

namespace efm::api {

inline constexpr std::string_view control_version = "efm1";
inline constexpr std::string_view control_ok = "ok";
inline constexpr std::string_view control_refused = "refused";  // The request was not acted on.
inline constexpr std::string_view control_failed = "failed";    // It was, but there is no response.

// A request may carry a services file, and a response the whole record.
inline constexpr std::size_t max_request_size = 4 << 20;
inline constexpr std::size_t max_response_size = 16 << 20;

// For a client to send its request, and again to take the response.
inline constexpr Duration control_transfer_timeout = std::chrono::seconds(10);

inline constexpr std::size_t max_control_connections = 32;

}  // namespace efm::api
