// Where efmctl talks to its user.
#pragma once

#include <iosfwd>
#include <optional>
#include <string>
#include <string_view>

#include "config/syntax/diagnostics.h"

namespace efm::ctl {

struct Console {
  std::istream& in;
  std::ostream& out;
  std::ostream& err;
  bool in_is_terminal = false;
  bool out_is_terminal = false;

  // These end the line, and escape what could steer a terminal. Empty text prints nothing.
  void say(std::string_view text) const;
  void complain(std::string_view text) const;

  void report(const config::Diagnostics& diagnostics) const;

  // Anything but "y" or "yes" is no.
  bool confirm(std::string_view question) const;
  // A terminal does not show the answer. Gives nothing at the end of the input.
  std::optional<std::string> ask_secret(std::string_view question) const;
};

}  // namespace efm::ctl
