#include "readiness/memory_checks.h"

#include <fmt/core.h>
#include <sys/sysinfo.h>

#include <filesystem>
#include <map>

#include "core/base/text.h"
#include "host/error.h"
#include "host/files/files.h"
#include "host/text.h"
#include "readiness/start_checks.h"

namespace efm::readiness {
namespace {

constexpr std::uint64_t kibibyte = 1024;

// Of every size, whether in use or not: the running server may hold them.
std::uint64_t huge_page_bytes() {
  std::uint64_t bytes = 0;
  std::error_code unsupported;
  for (const auto& pool : std::filesystem::directory_iterator("/sys/kernel/mm/hugepages", unsupported)) {
    // The folders are named like "hugepages-2048kB".
    const std::string name = pool.path().filename();
    const std::uint64_t size = buffer_bytes(name.substr(name.find('-') + 1)).value_or(0);
    for (const char* file : {"nr_hugepages", "nr_overcommit_hugepages"}) {
      const std::string count = host::read_file_if_exists(pool.path() / file).value_or("");
      bytes += size * to_number<std::uint64_t>(host::trim(count)).value_or(0);
    }
  }
  return bytes;
}

}  // namespace

std::uint64_t memory_and_swap_bytes() {
  struct sysinfo memory {};
  if (::sysinfo(&memory) != 0) {
    host::throw_errno("cannot read the size of the memory");
  }
  return (std::uint64_t{memory.totalram} + memory.totalswap) * memory.mem_unit;
}

std::optional<std::uint64_t> buffer_bytes(std::string_view setting) {
  static const std::map<std::string_view, std::uint64_t> units{
      {"", 8 * kibibyte}, {"kB", kibibyte}, {"MB", kibibyte << 10U}, {"GB", kibibyte << 20U}, {"TB", kibibyte << 30U}};
  const std::string_view digits = setting.substr(0, setting.find_first_not_of("0123456789"));
  const auto number = to_number<std::uint32_t>(digits);
  const auto unit = units.find(host::trim(setting.substr(digits.size())));
  return number && unit != units.end() ? std::optional{*number * unit->second} : std::nullopt;
}

void check_memory(const Subject& subject, const ServerSettings& server, Concerns& concerns) {
  const std::uint64_t wanted = buffer_bytes(server.next("shared_buffers")).value_or(0);
  const auto require = [&](std::uint64_t bytes, std::string_view what, std::string cure) {
    if (wanted > bytes) {
      const std::string why = fmt::format("its shared_buffers would take {} MB, and the host has {} MB of {}",
                                          wanted >> 20U, bytes >> 20U, what);
      concerns.push_back(no_restart(subject.self(), why, std::move(cure)));
    }
  };
  // "try" begins like "true".
  if (server.will_be_on("huge_pages") && to_lower(server.next("huge_pages")) != "try") {
    require(huge_page_bytes(), "huge pages", "Raise vm.nr_hugepages, or set huge_pages = try.");
  } else if (wanted > buffer_bytes(server.in_force("shared_buffers"))) {
    require(memory_and_swap_bytes(), "memory and swap", "Lower shared_buffers.");
  }
}

}  // namespace efm::readiness
