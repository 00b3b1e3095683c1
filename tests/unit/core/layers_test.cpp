// The layers of the core include each other one way only. docs/architecture.md has the picture.
#include <gmock/gmock.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <fstream>
#include <sstream>

namespace efm::core {
namespace {

// Bottom up. The last is the core's own folder.
constexpr std::array<std::string_view, 8> layers{"base",  "model",    "cluster", "placement",
                                                 "reset", "services", "primary", ""};

// The end of `layers` for a path that is in none.
auto layer_of(std::string_view path) {
  if (!path.starts_with("core/") || path.find("..") != std::string_view::npos) {
    return layers.end();
  }
  path.remove_prefix(path.find('/') + 1);
  const std::size_t slash = path.find('/');
  return std::ranges::find(layers, path.substr(0, slash == std::string_view::npos ? 0 : slash));
}

std::vector<std::string> forbidden_includes(const std::string& path, std::istream& source) {
  constexpr std::string_view directive = "#include \"";
  std::vector<std::string> found;
  for (std::string line; std::getline(source, line);) {
    if (line.starts_with(directive)) {
      const std::string included = line.substr(directive.size(), line.find('"', directive.size()) - directive.size());
      if (layer_of(path) == layers.end() || layer_of(included) > layer_of(path)) {
        found.push_back(included);
      }
    }
  }
  return found;
}

TEST(Layers, NoFileOfTheCoreIncludesAHigherLayerOrAnEdge) {
  int files = 0;
  for (const auto& entry : std::filesystem::recursive_directory_iterator("agent/core")) {
    if (entry.is_regular_file()) {
      const std::string path = entry.path().lexically_relative("agent");
      std::ifstream source(entry.path());
      EXPECT_THAT(forbidden_includes(path, source), testing::IsEmpty()) << path;
      ++files;
    }
  }
  EXPECT_GT(files, 100);
}

TEST(Layers, TheCheckFindsEachKindOfBreach) {
  const auto is_allowed = [](const std::string& path, const std::string& included) {
    std::istringstream source("#include <map>\n#include \"" + included + "\"\n");
    return forbidden_includes(path, source).empty();
  };
  EXPECT_TRUE(is_allowed("core/primary/role/operation.cpp", "core/cluster/lease.h"));
  EXPECT_TRUE(is_allowed("core/cluster/view.cpp", "core/cluster/view.h"));
  EXPECT_FALSE(is_allowed("core/cluster/lease.cpp", "core/primary/role/operation.h"));
  EXPECT_FALSE(is_allowed("core/primary/reactions.cpp", "core/agent.h"));
  EXPECT_FALSE(is_allowed("core/agent.cpp", "host/log/log.h"));
  EXPECT_FALSE(is_allowed("core/model/record.h", "core/model/../agent.h"));
  EXPECT_FALSE(is_allowed("core/novelty/rule.cpp", "core/base/types.h"));
}

}  // namespace
}  // namespace efm::core
