#include "unit/reset/mock_device.h"

#include <fcntl.h>
#include <pty.h>
#include <unistd.h>

#include "host/error.h"
#include "host/loop/deadline.h"

namespace efm::reset {

MockDevice::MockDevice(const std::filesystem::path& link, Behaviour behaviour) : behaviour_{std::move(behaviour)} {
  int far_end = -1;
  int near_end = -1;
  termios raw{};
  ::cfmakeraw(&raw);
  if (::openpty(&far_end, &near_end, nullptr, &raw, nullptr) != 0) {
    host::throw_errno("cannot make a pseudo-terminal");
  }
  far_end_.reset(far_end);
  near_end_.reset(near_end);
  std::filesystem::remove(link);
  std::filesystem::create_symlink(::ttyname(near_end), link);
  thread_ = std::jthread{[this](const std::stop_token& stop) { serve(stop); }};
}

void MockDevice::say(const std::string& bytes) const {
  if (!host::write_all(far_end_.get(), bytes)) {
    host::throw_errno("cannot write to the pseudo-terminal");
  }
}

std::vector<std::string> MockDevice::requests() const {
  const std::lock_guard lock{mutex_};
  return requests_;
}

void MockDevice::serve(const std::stop_token& stop) {
  const host::Deadline deadline{std::chrono::minutes{5}, stop};
  std::string request;
  char letter = 0;
  while (deadline.wait_readable(far_end_.get()) && ::read(far_end_.get(), &letter, 1) == 1) {
    if (letter == '\r') {
      std::unique_lock lock{mutex_};
      requests_.push_back(request);
      lock.unlock();
      say(behaviour_(std::exchange(request, {})));
    } else if (letter != '\n') {
      request += letter;
    }
  }
}

}  // namespace efm::reset
