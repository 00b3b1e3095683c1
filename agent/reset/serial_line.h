// A serial port, 8N1 and raw. It stays open between uses, because opening it moves DTR and RTS.
#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "host/files/descriptor.h"
#include "host/loop/deadline.h"

namespace efm::reset {

// Failures are std::runtime_error. They never quote what was read, since an echo may hold a password.
// After a failure of the port itself, the next open() opens it afresh.
class SerialLine {
 public:
  explicit SerialLine(std::string path) : path_{std::move(path)} {}

  // Leaves DTR and RTS low if `keeps_signals_low`.
  void open(unsigned speed, bool keeps_signals_low);

  // First drops all that has arrived, so that no earlier answer passes for the next.
  void send(std::string_view bytes, const host::Deadline& deadline);

  // Reads until `find_end` gives the length of a prefix of the unread bytes other than 0, and returns that prefix.
  // `what` completes "no ... came".
  using FindEnd = std::function<std::size_t(std::string_view unread)>;
  std::string receive(const FindEnd& find_end, std::string_view what, const host::Deadline& deadline);

  // `signals` is a mask of TIOCM_DTR and TIOCM_RTS.
  void set_signals(int signals, bool raised);

  // Counts up with each call, for protocols that number their requests.
  unsigned next_sequence() { return ++sequence_; }

 private:
  [[noreturn]] void fail(std::string_view action);

  std::string path_;
  host::Descriptor port_;
  unsigned speed_ = 0;
  std::string unread_;
  unsigned sequence_ = 0;
  unsigned silences_ = 0;
};

}  // namespace efm::reset
