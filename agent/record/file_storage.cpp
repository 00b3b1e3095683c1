#include "record/file_storage.h"

#include <stdexcept>

#include "host/loop/clock.h"
#include "record/encoding.h"
#include "record/sealed_file.h"

namespace efm::record {
namespace {

constexpr FileFormat record_format{"record", 1};

// A crash during a write leaves its temporary file, and a crash loop would fill the disk with them.
void remove_unfinished_writes(const std::filesystem::path& path) {
  const std::string prefix = "." + path.filename().string() + ".";
  std::error_code ignored;
  for (const auto& entry : std::filesystem::directory_iterator(path.parent_path(), ignored)) {
    if (entry.path().filename().string().starts_with(prefix) && entry.path().extension() == ".tmp") {
      std::filesystem::remove(entry.path(), ignored);
    }
  }
}

}  // namespace

FileStorage::FileStorage(const std::filesystem::path& folder) : path_(folder / "record") {}

State FileStorage::load() {
  const std::optional<std::string> content = read_sealed_file(path_, record_format);
  if (!content) {
    return {};
  }
  std::optional<State> state = decode_state(*content);
  if (!state) {
    throw std::runtime_error(path_.string() + " is damaged: its checksum matches, but its content makes no sense. " +
                             "Keep it for a bug report. If the other nodes are healthy, move its folder away.");
  }
  remove_unfinished_writes(path_);
  return std::move(*state);
}

void FileStorage::save(const State& state) {
  const Instant began = host::now();
  write_sealed_file(path_, record_format, encode(state));
  write_time_ = host::now() - began;
}

}  // namespace efm::record
