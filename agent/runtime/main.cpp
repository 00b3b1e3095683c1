#include <fmt/core.h>
#include <link.h>
#include <malloc.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <exception>
#include <string_view>
#include <vector>

#include "config/properties/loader.h"
#include "host/log/log.h"
#include "host/process/account.h"
#include "readiness/host_checks.h"
#include "runtime/runtime.h"

namespace {

constexpr std::string_view usage = R"(Usage: efm-agent CLUSTER

Runs the failover agent of one node, in the foreground.

CLUSTER is a cluster's name, for /etc/efm/CLUSTER.properties, or the path of a properties file.
SIGHUP reloads the settings. SIGTERM stops the agent cleanly, and leaves the database running.

  -help, --help        Show this text.
  -version, --version  Show the version.
)";

constexpr int exit_usage = 2;

// A node that loses its lease stops all its groups at once, and each stop takes several descriptors.
void raise_descriptor_limit() {
  constexpr rlim_t wanted = 16384;
  rlimit limit{};
  if (::getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur < wanted) {
    limit.rlim_cur = std::min(wanted, limit.rlim_max);
    ::setrlimit(RLIMIT_NOFILE, &limit);
  }
}

[[noreturn]] void end_process(int status) {
  efm::log::flush();
  // No destructor runs: a thread that a hung disk holds may still be using what they would free.
  std::_Exit(status);
}

[[noreturn]] void run_agent(const efm::config::Loaded& loaded) {
  try {
    efm::runtime::Runtime runtime{loaded};
    try {
      runtime.run();
      end_process(EXIT_SUCCESS);
    } catch (const std::exception& error) {
      runtime.report_fatal(error.what());
      end_process(EXIT_FAILURE);
    }
  } catch (const std::exception& error) {
    efm::log::error("The agent cannot start: {}", error.what());
    if (const auto fault = efm::readiness::why_wrong_user(loaded.settings)) {
      efm::log::error("{} {}", *fault, efm::readiness::cure_for_wrong_user);
    }
  }
  end_process(EXIT_FAILURE);
}

// libpq and libcurl bring in libraries of which only the initialisers ever run. A page that is needed again comes back
// from the page cache.
int unmap_read_only_pages(dl_phdr_info* object, std::size_t /*size*/, void* /*unused*/) {
  const auto page_bytes = static_cast<std::uintptr_t>(::sysconf(_SC_PAGESIZE));
  for (std::size_t index = 0; index < object->dlpi_phnum; ++index) {
    const auto& segment = object->dlpi_phdr[index];
    // Only whole pages, since a writable segment may share the others.
    const std::uintptr_t begin = (object->dlpi_addr + segment.p_vaddr + page_bytes - 1) / page_bytes * page_bytes;
    const std::uintptr_t end = (object->dlpi_addr + segment.p_vaddr + segment.p_filesz) / page_bytes * page_bytes;
    if (segment.p_type == PT_LOAD && (segment.p_flags & PF_W) == 0 && begin < end) {
      ::madvise(reinterpret_cast<void*>(begin), end - begin, MADV_DONTNEED);
    }
  }
  return 0;
}

}  // namespace

int main(int argc, char** argv) {
  const std::vector<std::string_view> arguments(argv + 1, argv + argc);
  const std::string_view argument = arguments.size() == 1 ? arguments.front() : "-";
  if (argument == "--help" || argument == "-help" || argument == "-h") {
    fmt::print("{}", usage);
    return EXIT_SUCCESS;
  }
  if (argument == "--version" || argument == "-version") {
    fmt::print("efm-agent {}\n", EFM_VERSION);
    return EXIT_SUCCESS;
  }
  if (argument.starts_with('-')) {
    fmt::print(stderr, "{}", usage);
    return exit_usage;
  }

  const efm::config::Loaded loaded = efm::config::load(argument);
  if (!loaded.ok()) {
    fmt::print(stderr, "{}\nThe agent was not started. It ran as the user {}.\n", to_string(loaded.diagnostics.errors),
               efm::host::current_account().name);
    return EXIT_FAILURE;
  }
  std::signal(SIGPIPE, SIG_IGN);
  raise_descriptor_limit();
  // The threads mostly sleep, and a heap for each would only cost memory.
  ::mallopt(M_ARENA_MAX, 2);
  // Left to itself, glibc raises this limit to the largest block freed, and then keeps a WAL rescue's buffers.
  ::mallopt(M_MMAP_THRESHOLD, 128 * 1024);
  ::dl_iterate_phdr(unmap_read_only_pages, nullptr);
  run_agent(loaded);
}
