#pragma once

#include <string_view>

#include "host/files/descriptor.h"
#include "host/log/log.h"

namespace efm::host {

// Sends RFC 5424 messages to one receiver; over TCP, each ends with a line feed. Calls block for a few seconds at most,
// and failures are exceptions.
class SyslogClient {
 public:
  explicit SyslogClient(SyslogSettings settings);

  void send(log::Level level, WallTime time, std::string_view line);

 private:
  void connect();
  bool has_receiver_hung_up() const;

  SyslogSettings settings_;
  int facility_;
  Descriptor socket_;
};

}  // namespace efm::host
