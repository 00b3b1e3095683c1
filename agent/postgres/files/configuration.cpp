#include "postgres/files/configuration.h"

#include <algorithm>

#include "core/base/text.h"

namespace efm::postgres {
namespace {

// PostgreSQL's own limit.
constexpr int max_include_depth = 10;
// Files that include each other would multiply within that depth.
constexpr int max_configuration_files = 1000;

class ConfigurationReader {
 public:
  explicit ConfigurationReader(const DataDirectory& directory) : directory_(directory) {}

  void read(const fs::path& file, int depth = 0) {
    if (depth > 0 && (depth > max_include_depth || ++included_ > max_configuration_files)) {
      return;
    }
    const std::string text = text_of(file);
    for (const std::string_view line : split_at('\n', text)) {
      for (const auto& [name, value] : parse_parameters(line)) {
        if (name == "include" || name == "include_if_exists") {
          read(file.parent_path() / value, depth + 1);
        } else if (name == "include_dir") {
          read_folder(file.parent_path() / value, depth + 1);
        } else {
          const auto offset = static_cast<std::size_t>(line.data() - text.data());
          lines_.push_back({.file = file, .offset = offset, .name = name, .value = value});
        }
      }
    }
  }

  const std::vector<ConfigurationLine>& lines() const { return lines_; }

 private:
  std::string text_of(const fs::path& file) const {
    try {
      return directory_.read(file).value_or("");
    } catch (const std::runtime_error&) {
      return {};
    }
  }

  void read_folder(const fs::path& folder, int depth) {
    std::vector<std::string> names;
    try {
      names = directory_.list(folder);
    } catch (const std::runtime_error&) {
      return;
    }
    for (const std::string& name : names) {
      if (name.ends_with(".conf") && !name.starts_with('.')) {
        read(folder / name, depth);
      }
    }
  }

  const DataDirectory& directory_;
  std::vector<ConfigurationLine> lines_;
  int included_ = 0;
};

}  // namespace

std::vector<ConfigurationLine> configuration_lines(const DataDirectory& directory) {
  const fs::path named = parameters_in(directory.last_run().options)["config_file"];
  ConfigurationReader reader(directory);
  reader.read(named.is_absolute() ? named : directory.configuration_folder() / "postgresql.conf");
  reader.read(directory.path() / "postgresql.auto.conf");
  return reader.lines();
}

Parameters parameters_in(const std::vector<std::string>& options) {
  Parameters parameters;
  bool is_announced = false;
  for (std::string_view word : options) {
    if (!std::exchange(is_announced, word == "-c")) {
      word = word.starts_with("--") || word.starts_with("-c") ? word.substr(2) : "";
    }
    if (const std::size_t equals = word.find('='); equals != std::string_view::npos) {
      std::string name = to_lower(word.substr(0, equals));
      std::ranges::replace(name, '-', '_');
      parameters[name] = word.substr(equals + 1);
    }
  }
  return parameters;
}

Parameters configured_parameters(const DataDirectory& directory) {
  Parameters in_files;
  for (const ConfigurationLine& line : configuration_lines(directory)) {
    in_files[line.name] = line.value;
  }
  Parameters parameters = parameters_in(directory.last_run().options);
  parameters.merge(in_files);
  return parameters;
}

}  // namespace efm::postgres
