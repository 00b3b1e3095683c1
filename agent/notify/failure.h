#pragma once

#include <string>

#include "core/base/types.h"

namespace efm::notify {

// Why a receiver did not get a message.
struct Failure {
  enum class Kind {
    unavailable,  // The next message would fail too.
    rejected,     // The receiver works and would not take this message, so it may still take the next.
    refused,      // The same, and it has said that a further attempt is of no use.
  };

  Kind kind = Kind::unavailable;
  std::string cause;
  Duration asked_pause{};  // For how long the receiver wants to be left alone.
};

}  // namespace efm::notify
