#include "reset/serial_line.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>

#include <array>
#include <stdexcept>

#include "host/error.h"

namespace efm::reset {
namespace {

// Far longer than any answer. Older bytes are noise.
constexpr std::size_t max_unread_bytes = 8192;

// An adapter may hang without an error, and some controllers only wake when DTR drops.
constexpr unsigned silences_before_reopening = 8;

}  // namespace

void SerialLine::open(unsigned speed, bool keeps_signals_low) {
  pollfd state{.fd = port_.get()};
  const bool was_unplugged = port_ && ::poll(&state, 1, 0) > 0;
  if (port_ && !was_unplugged && speed == speed_ && silences_ < silences_before_reopening) {
    return;
  }
  port_.reset();
  silences_ = 0;
  speed_ = speed;
  port_.reset(::open(path_.c_str(), O_RDWR | O_NOCTTY | O_NONBLOCK | O_CLOEXEC));
  if (!port_) {
    fail("open");
  }
  if (keeps_signals_low) {
    set_signals(TIOCM_DTR | TIOCM_RTS, false);
  }
  if (::flock(port_.get(), LOCK_EX | LOCK_NB) != 0) {
    fail("get sole use of");
  }
  termios settings{};
  if (::tcgetattr(port_.get(), &settings) != 0) {
    fail("find a serial port at");
  }
  ::cfmakeraw(&settings);
  settings.c_cflag = (settings.c_cflag | CLOCAL | CREAD | HUPCL) & ~static_cast<tcflag_t>(CSTOPB | CRTSCTS);
  settings.c_iflag &= ~static_cast<tcflag_t>(IXOFF | IXANY);
  if (::cfsetspeed(&settings, speed) != 0 || ::tcsetattr(port_.get(), TCSANOW, &settings) != 0) {
    fail("set up");
  }
}

void SerialLine::send(std::string_view bytes, const host::Deadline& deadline) {
  unread_.clear();
  if (::tcflush(port_.get(), TCIFLUSH) != 0) {
    fail("use");
  }
  while (!bytes.empty()) {
    if (deadline.expired() || !deadline.wait_writable(port_.get())) {
      // What is still queued must not switch a node off at some later time.
      ::tcflush(port_.get(), TCOFLUSH);
      throw std::runtime_error{fmt::format("the time was up before the request had gone out on {}", path_)};
    }
    const ssize_t count = ::write(port_.get(), bytes.data(), bytes.size());
    if (count >= 0) {
      bytes.remove_prefix(static_cast<std::size_t>(count));
    } else if (errno != EAGAIN && errno != EINTR) {
      fail("write to");
    }
  }
}

std::string SerialLine::receive(const FindEnd& find_end, std::string_view what, const host::Deadline& deadline) {
  std::size_t end = 0;
  while ((end = find_end(unread_)) == 0) {
    if (deadline.expired() || !deadline.wait_readable(port_.get())) {
      ::tcflush(port_.get(), TCOFLUSH);
      ++silences_;
      throw std::runtime_error{fmt::format("no {} came on {} in time", what, path_)};
    }
    std::array<char, 512> buffer{};
    errno = EIO;
    const ssize_t count = ::read(port_.get(), buffer.data(), buffer.size());
    if (count > 0) {
      unread_.erase(0, unread_.size() - std::min(unread_.size(), max_unread_bytes));
      unread_.append(buffer.data(), static_cast<std::size_t>(count));
    } else if (errno != EAGAIN && errno != EINTR) {
      fail("read from");
    }
  }
  silences_ = 0;
  std::string taken = unread_.substr(0, end);
  unread_.erase(0, end);
  return taken;
}

void SerialLine::set_signals(int signals, bool raised) {
  if (::ioctl(port_.get(), raised ? TIOCMBIS : TIOCMBIC, &signals) != 0) {
    fail("move DTR and RTS on");
  }
}

void SerialLine::fail(std::string_view action) {
  port_.reset();
  host::throw_errno("cannot {} {}", action, path_);
}

}  // namespace efm::reset
