#include "unit/reset/mock_watchdog.h"

#include <fcntl.h>
#include <sys/ioctl.h>

#include <cerrno>

namespace efm::reset {

// The linker sends the program's calls to the second of each pair.
int real_open(const char* path, int flags, mode_t mode) asm("__real_open");
int wrapped_open(const char* path, int flags, mode_t mode) asm("__wrap_open");
ssize_t real_write(int descriptor, const char* bytes, std::size_t size) asm("__real_write");
ssize_t wrapped_write(int descriptor, const char* bytes, std::size_t size) asm("__wrap_write");
int real_close(int descriptor) asm("__real_close");
int wrapped_close(int descriptor) asm("__wrap_close");

namespace {

std::atomic<MockWatchdog*> loaded_driver = nullptr;

int fail_with(int error) {
  errno = error;
  return -1;
}

}  // namespace

MockWatchdog::MockWatchdog() {
  loaded_driver = this;
}

MockWatchdog::~MockWatchdog() {
  loaded_driver = nullptr;
}

MockWatchdog* MockWatchdog::behind(int descriptor) {
  MockWatchdog* driver = loaded_driver;
  return driver != nullptr && descriptor >= 0 && driver->descriptor_ == descriptor ? driver : nullptr;
}

int MockWatchdog::open() {
  if (descriptor_ >= 0) {
    return fail_with(EBUSY);
  }
  is_running = true;
  // Any character device will do for the descriptor.
  return descriptor_ = real_open("/dev/null", O_WRONLY | O_CLOEXEC, 0);
}

void MockWatchdog::write(std::string_view bytes) {
  expects_close_ = bytes.find('V') != std::string_view::npos;
  feedings += is_running ? 1 : 0;
}

int MockWatchdog::ioctl(unsigned long request, void* argument) {
  switch (request) {
    case WDIOC_GETSUPPORT:
      *static_cast<watchdog_info*>(argument) = {.options = options};
      return 0;
    case WDIOC_SETOPTIONS:
      return (*static_cast<int*>(argument) & WDIOS_DISABLECARD) == 0 || stop() ? 0 : fail_with(EBUSY);
    case WDIOC_SETTIMEOUT:
      if ((options & WDIOF_SETTIMEOUT) == 0) {
        return fail_with(EOPNOTSUPP);
      }
      timeout_seconds = *static_cast<int*>(argument);
      feedings += is_running ? 1 : 0;
      return 0;
    case WDIOC_GETTIMEOUT:
      *static_cast<int*>(argument) = timeout_seconds;
      return 0;
    default:
      return fail_with(ENOTTY);
  }
}

void MockWatchdog::close() {
  if (expects_close_.exchange(false) || (options & WDIOF_MAGICCLOSE) == 0) {
    stop();
  }
  feedings += is_running ? 1 : 0;
  descriptor_ = -1;
}

bool MockWatchdog::stop() {
  is_running = is_running && has_no_way_out;
  return !is_running;
}

int wrapped_open(const char* path, int flags, mode_t mode) {
  MockWatchdog* driver = loaded_driver;
  return driver != nullptr && path == MockWatchdog::path ? driver->open() : real_open(path, flags, mode);
}

ssize_t wrapped_write(int descriptor, const char* bytes, std::size_t size) {
  if (MockWatchdog* driver = MockWatchdog::behind(descriptor)) {
    driver->write({bytes, size});
  }
  return real_write(descriptor, bytes, size);
}

int wrapped_close(int descriptor) {
  if (MockWatchdog* driver = MockWatchdog::behind(descriptor)) {
    driver->close();
  }
  return real_close(descriptor);
}

}  // namespace efm::reset
