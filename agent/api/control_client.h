// efmctl's end of the control socket.
#pragma once

#include <filesystem>
#include <stdexcept>
#include <string>
#include <string_view>

#include "host/loop/deadline.h"

namespace efm::api {

class ControlError : public std::runtime_error {
 public:
  enum class Cause {
    not_running,
    refused,    // The agent did not act on the request.
    no_answer,  // It may have.
  };

  ControlError(Cause cause, const std::string& message) : std::runtime_error(message), cause_(cause) {}
  Cause cause() const { return cause_; }

 private:
  Cause cause_;
};

// Sends `request`, which is one line without its newline, and blocks until the response. Throws ControlError.
std::string ask(const std::filesystem::path& socket, std::string_view request, const host::Deadline& deadline);

}  // namespace efm::api
