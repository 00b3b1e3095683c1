#include "record/sealed_file.h"

#include <fmt/core.h>

#include <charconv>
#include <stdexcept>

#include "host/files/checksum.h"
#include "host/files/files.h"

// A sealed file is the line "efm NAME VERSION", the content, and a line with the CRC-32 of both.
namespace efm::record {
namespace {

constexpr std::size_t max_sealed_file_size = std::size_t{64} << 20;

std::string seal_of(std::string_view body) {
  return fmt::format("\ncrc32 {:08x}\n", host::checksum(body));
}

std::string heading_of(const FileFormat& format) {
  return fmt::format("efm {} ", format.name);
}

// 0 if the first line is not that of this format.
unsigned version_in(std::string_view file, const FileFormat& format) {
  const std::string heading = heading_of(format);
  unsigned version = 0;
  if (file.starts_with(heading)) {
    std::from_chars(file.data() + heading.size(), file.data() + file.size(), version);
  }
  return version;
}

}  // namespace

void write_sealed_file(const std::filesystem::path& path, const FileFormat& format, std::string_view content) {
  std::string file = fmt::format("{}{}\n{}", heading_of(format), format.version, content);
  file += seal_of(file);
  host::write_file_durably(path, file);
}

std::optional<std::string> read_sealed_file(const std::filesystem::path& path, const FileFormat& format) {
  const std::optional<std::string> file = host::read_file_if_exists(path, max_sealed_file_size);
  if (!file) {
    return std::nullopt;
  }
  const std::size_t seal_size = std::min(seal_of("").size(), file->size());
  const std::string_view body = std::string_view(*file).substr(0, file->size() - seal_size);
  if (!file->ends_with(seal_of(body))) {
    throw std::runtime_error(
        fmt::format("{} is damaged: its checksum does not match. Check the disk. If the other nodes are healthy, move "
                    "the folder {} away, and this node joins them as a new one.",
                    path.string(), path.parent_path().string()));
  }
  const unsigned version = version_in(body, format);
  if (version == 0) {
    throw std::runtime_error(fmt::format("{} is not the agent's {} file. Check whether it was copied over by mistake.",
                                         path.string(), format.name));
  }
  if (version != format.version) {
    throw std::runtime_error(
        fmt::format("{} has format version {}, but this agent reads version {}. Run the {} release that wrote it.",
                    path.string(), version, format.version, version > format.version ? "newer" : "older"));
  }
  // The writer may have died just short of making the file durable. A power cut must not take back what we read.
  host::sync_directory(std::filesystem::absolute(path).parent_path());
  return std::string(body.substr(body.find('\n') + 1));
}

}  // namespace efm::record
