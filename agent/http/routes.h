// What each port answers.
#pragma once

#include "http/board.h"
#include "http/message.h"

namespace efm::http {

// On http.address.
Response route(const std::string& cluster, Board& board, const Request& request);

// On primary.health.check.port, for any path.
Response check_primary(Board& board);

}  // namespace efm::http
