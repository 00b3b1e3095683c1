// rgmanager's resource types, and the agents that do their work here.
#pragma once

#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "config/services/xml.h"
#include "core/model/services.h"

namespace efm::config {

// What a resource takes from those that enclose it: "service_name", "path" and "fsid".
using Inheritance = std::map<std::string, std::string>;

// The attribute that names a resource of this type, and that `ref` refers to.
const char* primary_attribute(std::string_view type);

// Whether several groups may use one resource of this type.
bool is_shareable(std::string_view type);

// Whether it is one of rgmanager's types whose actions can take long. rgmanager waited for them, unless told not to.
bool ran_without_timeouts(std::string_view type);

// The children of an element of the type `parent` start and stop in rising order of these.
int start_level(std::string_view parent, std::string_view type);
int stop_level(std::string_view parent, std::string_view type);

// Reads the attributes. Gives nothing for a type that only passes values on to its children.
std::optional<core::Resource> translate_resource(XmlElement& element, const std::string& name,
                                                 Inheritance& inheritance);

}  // namespace efm::config
