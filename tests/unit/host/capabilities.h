#pragma once

#include <linux/capability.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <future>

#include "host/error.h"

namespace efm::sandbox {

// Runs `action` on a thread that has only these capabilities, as effective and inheritable ones.
template <typename Action>
auto with_capabilities(std::initializer_list<unsigned> capabilities, const Action& action) {
  const auto confined = [&] {
    __user_cap_header_struct header{.version = _LINUX_CAPABILITY_VERSION_3};
    std::array<__user_cap_data_struct, 2> sets{};
    for (const unsigned capability : capabilities) {
      sets[0].permitted |= 1U << capability;
    }
    sets[0].effective = sets[0].inheritable = sets[0].permitted;
    if (::syscall(SYS_capset, &header, sets.data()) != 0) {
      host::throw_errno("cannot set capabilities");
    }
    return action();
  };
  return std::async(std::launch::async, confined).get();
}

}  // namespace efm::sandbox
