#include "config/services/services_file.h"

#include <fmt/core.h>

#include <algorithm>

#include "config/services/domains.h"
#include "config/services/fencing.h"
#include "config/services/groups.h"
#include "config/services/resources.h"
#include "config/syntax/text_file.h"
#include "core/base/text.h"
#include "host/text.h"

namespace efm::config {
namespace {

// Returns the <rm> sections.
std::vector<XmlElement> read_cluster_section(const XmlElement& cluster, core::Services& services) {
  std::vector<XmlElement> managers;
  const std::vector<XmlElement> sections = cluster.children();
  for (const XmlElement& section : sections) {
    if (section.tag() == "clusternodes") {
      read_cluster_nodes(section, services);
    } else if (section.tag() == "rm") {
      managers.push_back(section);
    } else if (section.tag() == "service" || section.tag() == "vm" || section.tag() == "primary") {
      section.error(fmt::format("<{}> belongs inside <rm>.", section.tag()));
    } else if (section.tag() != "fencedevices") {
      section.warn_of_unused_section();
    }
  }
  services.reset_plan = read_reset_plan(sections, services.nodes);
  return managers;
}

// Groups are read last, because the sections may come in any order.
void read_manager_sections(const std::vector<XmlElement>& managers, const DescribeAgent& describe,
                           core::Services& services) {
  ResourceReader resources{describe};
  std::vector<XmlElement> groups;
  std::vector<XmlElement> primaries;
  for (const XmlElement& manager : managers) {
    manager.warn_of_unused_attributes();
    for (const XmlElement& section : manager.children()) {
      if (section.tag() == "failoverdomains") {
        read_failover_domains(section, services);
      } else if (section.tag() == "resources") {
        resources.declare_all(section);
      } else if (section.tag() == "service" || section.tag() == "vm" || section.tag() == "resourcegroup") {
        groups.push_back(section);
      } else if (section.tag() == "primary") {
        primaries.push_back(section);
      } else {
        section.warn_of_unused_section();
      }
    }
  }
  read_primary(std::move(primaries), services);
  read_groups(std::move(groups), resources, services);
  resources.warn_of_timeouts();
}

// A resource is read once for each reference to it, and its faults are told only once.
void sort_and_condense(std::vector<Diagnostic>& diagnostics) {
  std::ranges::stable_sort(diagnostics, {}, [](const Diagnostic& diagnostic) { return diagnostic.place.line; });
  std::set<std::string> told;
  std::erase_if(diagnostics, [&](const Diagnostic& diagnostic) { return !told.insert(to_string(diagnostic)).second; });
}

}  // namespace

std::optional<core::Services> parse_services(std::string_view text, const std::filesystem::path& file,
                                             Diagnostics& diagnostics, const DescribeAgent& describe) {
  const XmlSource source{text, file, diagnostics};
  pugi::xml_document document;
  const auto parsed = document.load_buffer(text.data(), text.size(), pugi::parse_default, pugi::encoding_utf8);
  if (!parsed) {
    diagnostics.error(source.place_of(parsed.offset),
                      fmt::format("this is not well-formed XML: {}.", to_lower(parsed.description())));
    return std::nullopt;
  }
  const std::size_t errors_before = diagnostics.errors.size();
  const std::vector<XmlElement> roots = XmlElement{document, source}.children();
  const XmlElement& root = roots.at(0);
  core::Services services;
  if (roots.size() > 1) {
    roots[1].error("a services file has one outermost element. Put everything inside <cluster> or <rm>.");
  } else if (root.tag() == "cluster") {
    read_manager_sections(read_cluster_section(root, services), describe, services);
  } else if (root.tag() == "rm") {
    read_manager_sections(roots, describe, services);
  } else {
    root.error(fmt::format("a services file begins with <cluster> or <rm>, not <{}>.", host::one_line(root.tag())));
  }
  const bool is_sound = diagnostics.errors.size() == errors_before;
  sort_and_condense(diagnostics.warnings);
  sort_and_condense(diagnostics.errors);
  return is_sound ? std::optional{std::move(services)} : std::nullopt;
}

std::optional<core::Services> load_services(const std::filesystem::path& file, Diagnostics& diagnostics,
                                            const DescribeAgent& describe) {
  const auto text = read_text_file(file, diagnostics);
  return text ? parse_services(*text, file, diagnostics, describe) : std::nullopt;
}

}  // namespace efm::config
