#pragma once

#include <memory>
#include <utility>

namespace efm::core {

// A large value that never changes, so that a copy, and the comparison with a copy, cost no more than a pointer's.
template <typename T>
class Shared {
 public:
  using value_type = T;

  Shared() = default;
  explicit Shared(T value) : value_(std::make_shared<const T>(std::move(value))) {}

  explicit operator bool() const { return value_ != nullptr; }
  const T& operator*() const { return *value_; }
  const T* operator->() const { return value_.get(); }

  bool operator==(const Shared& other) const {
    return value_ == other.value_ || (value_ && other.value_ && *value_ == *other.value_);
  }

 private:
  std::shared_ptr<const T> value_;
};

}  // namespace efm::core
