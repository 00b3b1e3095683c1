// A serial controller at the far end of a pseudo-terminal.
#pragma once

#include <filesystem>
#include <functional>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "host/files/descriptor.h"

namespace efm::reset {

class MockDevice {
 public:
  // Gets each request up to its carriage return, and gives the bytes to send back.
  using Behaviour = std::function<std::string(const std::string& request)>;

  // `link` comes to point at the terminal, as a name under /dev/serial/by-id does. Destroying it pulls the adapter.
  MockDevice(const std::filesystem::path& link, Behaviour behaviour);

  std::vector<std::string> requests() const;

 private:
  void serve(const std::stop_token& stop);
  void say(const std::string& bytes) const;

  Behaviour behaviour_;
  host::Descriptor far_end_;
  host::Descriptor near_end_;  // Keeps the terminal from hanging up between two opens.
  mutable std::mutex mutex_;
  std::vector<std::string> requests_;
  std::jthread thread_;
};

}  // namespace efm::reset
