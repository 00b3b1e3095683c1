#include "postgres/rejoin/configuration_copy.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/text.h"
#include "host/files/files.h"
#include "postgres/files/configuration.h"
#include "postgres/files/layout.h"
#include "postgres/files/state_file.h"

namespace efm::postgres {
namespace {

// They travel in one message.
constexpr std::size_t max_configuration_bytes = std::size_t{1} << 20U;
constexpr const char* main_file_name = "postgresql.conf";

// Debian's tools also read `environment`. Keys and certificates are the node's own.
bool is_configuration_name(const fs::path& name) {
  const bool stays_inside = name.is_relative() && std::ranges::count(name, fs::path("..")) == 0;
  return stays_inside && name != "postgresql.auto.conf" && (name.extension() == ".conf" || name == "environment");
}

std::set<fs::path> configuration_names(const DataDirectory& directory) {
  const fs::path& folder = directory.configuration_folder();
  const std::vector<std::string> listed = directory.list(folder);
  std::set<fs::path> names(listed.begin(), listed.end());
  for (const ConfigurationLine& line : configuration_lines(directory)) {
    names.insert(line.file.lexically_normal().lexically_relative(folder));
  }
  const host::ActingAs acting(directory.owner());
  std::erase_if(
      names, [&](const fs::path& name) { return !is_configuration_name(name) || !fs::is_regular_file(folder / name); });
  return names;
}

fs::path local_path(const DataDirectory& directory, const ConfigurationCopy& copy, const fs::path& path) {
  for (const auto& [theirs, ours] :
       {std::pair{copy.folder, directory.configuration_folder()}, std::pair{copy.data_dir, directory.path()}}) {
    const fs::path rest = path.lexically_relative(theirs);
    if (path.is_absolute() && theirs != ours && !rest.empty() && *rest.begin() != "..") {
      return ours / rest;
    }
  }
  return path;
}

// It also makes the folders that include_dir names, without which the server does not start.
std::string localise(const DataDirectory& directory, const ConfigurationCopy& copy,
                     const ConfigurationCopy::File& file) {
  const fs::path& folder = directory.configuration_folder();
  std::string text;
  for (const std::string_view line : split_at('\n', file.text)) {
    std::string localised = std::string(line) + "\n";
    for (const auto& [name, value] : parse_parameters(line)) {
      const fs::path path = name == "data_directory" ? directory.path() : local_path(directory, copy, value);
      if (path != value) {
        localised = with_parameters("", {{name, path}});
      }
      const fs::path included = ((folder / file.name).parent_path() / path).lexically_normal();
      if (name == "include_dir" && *included.lexically_relative(folder).begin() != "..") {
        host::make_directories(included, {.mode = 0755});
      }
    }
    text += localised;
  }
  if (file.name == main_file_name && folder != directory.path() && !parse_parameters(text).contains("data_directory")) {
    text += with_parameters("", {{"data_directory", directory.path()}});
  }
  return text;
}

}  // namespace

ConfigurationExchange::ConfigurationExchange(const Server& server, Fetch fetch) : instance_(server.instance_) {
  instance_->fetch_configuration = std::move(fetch);
}

std::string ConfigurationExchange::read() const {
  const Context context(instance_, {});
  const DataDirectory& directory = context.directory();
  const fs::path& folder = directory.configuration_folder();
  Parameters values{{"folder", folder}, {"data_dir", directory.path()}};
  std::size_t number = 0;
  std::size_t bytes = 0;
  for (const fs::path& name : configuration_names(directory)) {
    const host::ActingAs acting(directory.owner());
    values[fmt::format("name_{}", ++number)] = name;
    values[fmt::format("mode_{}", number)] =
        std::to_string(static_cast<mode_t>(fs::status(folder / name).permissions()));
    bytes += (values[fmt::format("text_{}", number)] = host::read_file(folder / name)).size();
    if (bytes > max_configuration_bytes) {
      throw std::runtime_error(
          fmt::format("the files in {} are larger than {}", folder.string(), in_megabytes(max_configuration_bytes)));
    }
  }
  return format_state_file("Configuration files.", values);
}

ConfigurationCopy decode_configuration(std::string_view text) {
  Parameters values = parse_state_file(text).value_or(Parameters{});
  ConfigurationCopy copy{.folder = values["folder"], .data_dir = values["data_dir"]};
  for (std::size_t number = 1; values.contains(fmt::format("name_{}", number)); ++number) {
    const ConfigurationCopy::File& file = copy.files.emplace_back(ConfigurationCopy::File{
        .name = values[fmt::format("name_{}", number)],
        .mode = (to_number<mode_t>(values[fmt::format("mode_{}", number)]).value_or(0) & 0644U) | 0600U,
        .text = values[fmt::format("text_{}", number)]});
    if (!is_configuration_name(file.name)) {
      throw std::runtime_error(fmt::format("{} is no configuration file", file.name.string()));
    }
  }
  // It comes last, so that a node which has it has them all.
  const auto main_file = std::ranges::find(copy.files, fs::path(main_file_name), &ConfigurationCopy::File::name);
  if (main_file == copy.files.end()) {
    throw std::runtime_error("it has no postgresql.conf; check db.config.dir there");
  }
  std::iter_swap(main_file, copy.files.end() - 1);
  return copy;
}

ConfigurationCopy fetch_configuration(const Context& context, const NodeName& node) {
  try {
    if (!context.instance().fetch_configuration) {
      throw std::runtime_error("no agent can be asked");
    }
    return decode_configuration(context.instance().fetch_configuration(node, context.local_deadline()));
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(fmt::format(
        "the configuration files of {} cannot be fetched: {}; put them in {} yourself, and leave -copyconfig out", node,
        error.what(), context.directory().configuration_folder().string()));
  }
}

void install_configuration(const DataDirectory& directory, const ConfigurationCopy& copy) {
  const host::ActingAs acting(directory.owner());
  for (const ConfigurationCopy::File& file : copy.files) {
    const fs::path path = directory.configuration_folder() / file.name;
    host::make_directories(path.parent_path(), {.mode = 0755});
    const std::string text = file.name.extension() == ".conf" ? localise(directory, copy, file) : file.text;
    const std::optional<std::string> own = host::read_file_if_exists(path);
    if (own == text) {
      continue;
    }
    if (own) {
      host::write_file_durably(fs::path(path) += ".before-clone", *own);
    }
    host::write_file_durably(path, text, {.mode = file.mode});
  }
}

}  // namespace efm::postgres
