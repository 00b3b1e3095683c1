// What the tests of the host and of notifications run in: a folder, a network and helpers for waiting.
#pragma once

#include <fcntl.h>
#include <gmock/gmock.h>
#include <sched.h>
#include <sys/mount.h>

#include <cstdlib>
#include <filesystem>
#include <mutex>
#include <stdexcept>
#include <vector>

#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/files/files.h"
#include "host/process/process.h"
#include "host/text.h"
#include "support/temporary_directory.h"

namespace efm::sandbox {

using namespace std::chrono_literals;

// Long enough for a busy machine. Only a test that fails waits this long.
inline host::Deadline patience() {
  return host::Deadline(60s);
}

inline bool eventually(const std::function<bool()>& condition) {
  return host::wait_until(patience(), 5ms, condition);
}

inline std::string output_of(const host::Command& command) {
  const host::ProcessResult result = host::run(command, patience());
  if (!result.succeeded()) {
    throw std::runtime_error(result.describe());
  }
  return result.output;
}

inline std::string output_of(std::string_view words) {
  return output_of({.arguments = host::split_words(words)});
}

inline host::Account account_named(const std::string& name) {
  const std::optional<host::Account> account = host::find_account(name);
  if (!account) {
    throw std::runtime_error("the tests need the user " + name);
  }
  return *account;
}

template <typename Action>
std::string failure_of(const Action& action) {
  try {
    action();
  } catch (const std::exception& failure) {
    return failure.what();
  }
  return "no failure";
}

class Folder : public test::TemporaryDirectory {
 public:
  ~Folder() { ::umount2(path().c_str(), MNT_DETACH); }

  std::string operator/(std::string_view name) const { return path() / name; }

  // Empty if there is no such file.
  std::string read(std::string_view name) const { return host::read_file_if_exists(path() / name).value_or(""); }

  std::string script(std::string_view name, std::string_view body) const {
    // Written by a child: a descriptor of ours, copied by another thread's fork, would make the exec fail.
    output_of({.arguments = {"install", "-m", "755", "/dev/stdin", path() / name},
               .input = fmt::format("#!/bin/sh\ncd {}\n{}\n", path().string(), body)});
    return path() / name;
  }

  void give_to(const host::Account& account) const {
    output_of(fmt::format("chown -R {} {}", account.name, path().string()));
  }

  // Makes the folder a disk that holds one page, and fills that with the file "filler".
  void become_full_disk() const {
    if (::unshare(CLONE_NEWNS) != 0 || ::mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) != 0 ||
        ::mount("full", path().c_str(), "tmpfs", 0, "nr_blocks=1") != 0) {
      host::throw_errno("cannot mount a small disk on {}", path().string());
    }
    host::write_file_durably(path() / "filler", "full");
  }
};

// Puts the calling thread, and all that it starts, into a new network namespace that has only loopback.
class Network {
 public:
  Network() {
    if (::unshare(CLONE_NEWNET) != 0) {
      host::throw_errno("cannot make a network namespace; the tests need root");
    }
    own_ = current();
    output_of("ip link set lo up");
  }
  Network(const Network&) = delete;
  Network& operator=(const Network&) = delete;
  ~Network() { ::setns(outer_.get(), CLONE_NEWNET); }

  std::string path() const { return fmt::format("/proc/{}/fd/{}", ::getpid(), own_.get()); }

  void enter() const {
    if (::setns(own_.get(), CLONE_NEWNET) != 0) {
      host::throw_errno("cannot enter a network namespace");
    }
  }

 private:
  static host::Descriptor current() {
    return host::Descriptor(::open("/proc/thread-self/ns/net", O_RDONLY | O_CLOEXEC));
  }

  host::Descriptor outer_ = current();
  host::Descriptor own_;
};

// Collects what other threads report.
template <typename Item>
class Inbox {
 public:
  void add(Item item) {
    const std::lock_guard lock(mutex_);
    items_.push_back(std::move(item));
  }

  std::function<void(const Item&)> sink() {
    return [this](const Item& item) { add(item); };
  }

  std::vector<Item> all() const {
    const std::lock_guard lock(mutex_);
    return items_;
  }

  // Waits for the first item that has not been taken yet.
  Item take() {
    if (!eventually([this] { return all().size() > taken_; })) {
      throw std::runtime_error("nothing more was reported");
    }
    return all()[taken_++];
  }

 private:
  mutable std::mutex mutex_;
  std::vector<Item> items_;
  std::size_t taken_ = 0;
};

}  // namespace efm::sandbox
