// Keeps a replica's state in one file, `record`, of the state folder.
#pragma once

#include <filesystem>

#include "record/state.h"

namespace efm::record {

class FileStorage : public Storage {
 public:
  // The folder must exist.
  explicit FileStorage(const std::filesystem::path& folder);

  State load() override;
  void save(const State& state) override;
  Duration write_time() const override { return write_time_; }

 private:
  std::filesystem::path path_;
  Duration write_time_{};
};

}  // namespace efm::record
