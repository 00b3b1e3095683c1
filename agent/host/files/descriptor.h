#pragma once

#include <string_view>
#include <utility>

namespace efm::host {

// Owns a file descriptor.
class Descriptor {
 public:
  Descriptor() = default;
  explicit Descriptor(int fd) : fd_(fd) {}
  Descriptor(Descriptor&& other) noexcept : fd_(other.release()) {}
  Descriptor& operator=(Descriptor&& other) noexcept;
  ~Descriptor() { reset(); }

  int get() const { return fd_; }
  explicit operator bool() const { return fd_ >= 0; }
  int release() { return std::exchange(fd_, -1); }
  // Closes the descriptor and leaves errno as it was.
  void reset(int fd = -1);

 private:
  int fd_ = -1;
};

// Writes all of `bytes` to a blocking descriptor. False, with errno set, if it cannot.
[[nodiscard]] bool write_all(int fd, std::string_view bytes);

// Lets one thread end another's poll.
class Wakeup {
 public:
  Wakeup();

  // Readable from notify() until clear().
  int fd() const { return event_.get(); }
  void notify() const;
  void clear() const;

 private:
  Descriptor event_;
};

}  // namespace efm::host
