#include "readiness/configuration_files.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <set>

#include "host/files/checksum.h"
#include "host/files/files.h"
#include "postgres/files/configuration.h"

namespace efm::readiness {

std::uint32_t fingerprint(const postgres::DataDirectory& directory, const std::filesystem::path& hba_file) {
  std::set<std::filesystem::path> files{hba_file, directory.configuration_folder() / "postgresql.conf"};
  std::string text;
  for (const postgres::ConfigurationLine& line : postgres::configuration_lines(directory)) {
    files.insert(line.file);
    text += fmt::format("{}={};", line.name, line.value);
  }
  const host::ActingAs acting{directory.owner()};
  for (const std::filesystem::path& file : files) {
    struct stat status {};
    ::stat(file.c_str(), &status);
    text += fmt::format("{} {} {}.{};", status.st_ino, status.st_size, status.st_ctim.tv_sec, status.st_ctim.tv_nsec);
  }
  return host::checksum(text);
}

}  // namespace efm::readiness
