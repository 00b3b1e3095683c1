// Keeps the sample file and the reference in step with the table of properties.
// After changing the table, run this program with EFM_REWRITE_DOCUMENTS=1 from the project's root.
#include <fmt/core.h>

#include <cstdlib>
#include <set>

#include "config/properties/properties.h"
#include "config/properties/template.h"
#include "config/syntax/text.h"
#include "host/files/files.h"
#include "loading.h"

namespace efm::config {
namespace {

constexpr std::string_view generated_mark =
    "<!-- The rest of this page is generated from agent/config/properties/properties.cpp. -->\n";

void expect_file_holds(const Path& file, const std::string& text) {
  if (std::getenv("EFM_REWRITE_DOCUMENTS") != nullptr) {
    host::write_file_durably(std::filesystem::absolute(file), text, {.mode = 0644});
  }
  EXPECT_EQ(host::read_file(file), text) << "Run this test with EFM_REWRITE_DOCUMENTS=1 to update " << file;
}

std::string reference_row(const Property& property) {
  std::vector<std::string> notes;
  for (const auto& [applies, note] :
       {std::pair{property.must_match, "match"}, std::pair{property.needs_restart, "restart"},
        std::pair{property.secret, "secret"}}) {
    if (applies) {
      notes.emplace_back(note);
    }
  }
  for (const std::string_view old_name : property.old_names) {
    notes.push_back(fmt::format("was `{}`", old_name));
  }
  const std::string fixed_default = property.field.show().empty() ? "" : fmt::format("`{}`", property.field.show());
  return fmt::format("| `{}` | {} | {} | {} | {} |\n", property.name, property.field.type,
                     property.derived_default.empty() ? fixed_default : property.derived_default, property.meaning,
                     join(notes, ", "));
}

std::string reference_tables() {
  std::string text;
  Settings defaults;
  for (const Section& section : sections_of(defaults)) {
    text +=
        fmt::format("\n## {}\n\n| Name | Type | Default | Meaning | Notes |\n|---|---|---|---|---|\n", section.title);
    for (const Property& property : section.properties) {
      text += reference_row(property);
    }
  }
  text += "\n## EFM's properties that draw a warning\n\n| Name | Why it does not apply |\n|---|---|\n";
  for (const RetiredProperty& retired : retired_properties()) {
    text += fmt::format("| `{}` | {} |\n", retired.name, retired.reason);
  }
  return text;
}

TEST(Documents, TheReferenceFollowsTheTable) {
  const std::string page = host::read_file("docs/properties.md");
  const std::size_t mark = page.find(generated_mark);
  ASSERT_NE(mark, std::string::npos);
  expect_file_holds("docs/properties.md", page.substr(0, mark + generated_mark.size()) + reference_tables());
}

TEST(Documents, TheSampleFollowsTheTableAndLoads) {
  expect_file_holds("conf/efm.properties", format_properties({{"bind.address", "192.0.2.11:7800"},
                                                              {"db.user", "efm"},
                                                              {"db.database", "postgres"},
                                                              {"db.port", "5432"},
                                                              {"db.data.dir", "/var/lib/postgresql/15/main"},
                                                              {"db.config.dir", "/etc/postgresql/15/main"},
                                                              {"auto.rewind", "true"}}));
  const Loaded loaded = load("conf/efm.properties");
  EXPECT_EQ(errors_of(loaded), "");
  EXPECT_TRUE(loaded.settings.rejoin.auto_rewind);
  EXPECT_THAT(loaded.settings.peers, IsEmpty());
}

TEST(Table, NoNameIsUsedTwiceAndNoSecretIsGossiped) {
  Settings settings;
  std::set<std::string_view> names;
  for (const Property& property : properties_of(settings)) {
    EXPECT_TRUE(names.insert(property.name).second) << property.name;
    EXPECT_FALSE(property.secret && property.must_match) << property.name;
    for (const std::string_view old_name : property.old_names) {
      EXPECT_TRUE(names.insert(old_name).second) << old_name;
    }
  }
  for (const RetiredProperty& retired : retired_properties()) {
    EXPECT_TRUE(names.insert(retired.name).second) << retired.name;
  }
}

// A value of the property's type that it does not have.
std::string another_value(const Field& field) {
  for (const char* candidate : {"true", "false", "7", "7GB", "/x", "x:1", "http://x", "require", "on", "SEVERE",
                                "slack", "TCP", "LOCAL2", "reset", "fenced", "standby"}) {
    const std::string before = field.show();
    try {
      field.read(candidate);
    } catch (const std::invalid_argument&) {
      continue;
    }
    if (field.show() != before) {
      return candidate;
    }
  }
  return "";
}

TEST(Table, EachRowHasAMemberOfItsOwnAndReadsWhatItShows) {
  Settings settings;
  for (const Property& property : properties_of(settings)) {
    const PropertyValues old_values = values_in_force(settings);
    if (another_value(property.field).empty()) {
      EXPECT_THAT(std::string{property.meaning}, HasSubstr("false draws a warning")) << property.name;
      continue;
    }
    const std::string shown = property.field.show();
    property.field.read(shown);
    EXPECT_EQ(property.field.show(), shown);

    std::vector<std::string> changed;
    for (const auto& [name, value] : values_in_force(settings)) {
      if (value != old_values.at(name)) {
        changed.push_back(name);
      }
    }
    EXPECT_THAT(changed, ElementsAre(property.name));
  }
}

}  // namespace
}  // namespace efm::config
