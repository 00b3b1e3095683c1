// The table of properties. The loader, check-config, upgrade-conf, the sample file and the documentation all follow it.
#pragma once

#include <span>
#include <string_view>
#include <vector>

#include "config/properties/field.h"
#include "config/settings.h"

namespace efm::config {

struct Property {
  std::string_view name;
  Field field;
  std::string_view meaning;
  // In words, for a default that follows from other values. Every other default is that of Settings.
  std::string_view derived_default;
  std::vector<std::string_view> old_names;
  bool must_match = false;     // It should be the same on every node.
  bool needs_restart = false;  // A reload does not apply it.
  bool secret = false;
};

struct Section {
  std::string_view title;
  std::vector<Property> properties;
};

// The fields read and show the members of `settings`, which must outlive them.
std::vector<Section> sections_of(Settings& settings);
std::vector<Property> properties_of(Settings& settings);

// A property of EFM's that has no effect here.
struct RetiredProperty {
  std::string_view name;
  std::string_view reason;
};

std::span<const RetiredProperty> retired_properties();

}  // namespace efm::config
