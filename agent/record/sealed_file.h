// Small files that say what they are, carry a format version and a checksum, and are replaced atomically.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

namespace efm::record {

struct FileFormat {
  std::string_view name;  // One word, such as "identity".
  unsigned version = 1;
};

// Returns once the file is durable; a crash leaves the old or the new one. Only its owner may read it.
void write_sealed_file(const std::filesystem::path& path, const FileFormat& format, std::string_view content);

// The content, or nothing if there is no such file. Throws std::runtime_error, naming the file, if it is unreadable,
// damaged, or of another format or version.
std::optional<std::string> read_sealed_file(const std::filesystem::path& path, const FileFormat& format);

}  // namespace efm::record
