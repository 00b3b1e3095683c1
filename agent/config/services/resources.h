// Turns the tree of resources below a group into its lists for starting and stopping.
#pragma once

#include <map>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "config/services/services_file.h"
#include "config/services/types.h"
#include "config/services/xml.h"

namespace efm::config {

class ResourceReader {
 public:
  explicit ResourceReader(const DescribeAgent& describe) : describe_(describe) {}

  // Notes the resources of a <resources> section, which groups may then refer to.
  void declare_all(const XmlElement& section);

  // Fills `resources` and `stop_order`. A <vm> is its own first resource.
  void read_tree(XmlElement& element, core::Group& group);

  // Once every group has been read.
  void mark_shared(core::Group& group) const;
  void warn_of_timeouts() const;

  // Nothing unless the resource has an OCF agent that is installed here.
  const AgentMetadata* metadata_of(const core::Resource& resource) const;

 private:
  struct Declaration {
    XmlElement element;
    std::optional<int> first_use;  // A line.
  };

  // What a resource takes from the elements around it.
  struct Surroundings {
    Inheritance inheritance;
    std::optional<std::size_t> parent;
    std::size_t depth = 0;
    bool accepts_timeouts = false;
  };

  Declaration* declare(XmlElement element);
  Declaration* resolve(XmlElement& element);
  // These add resources to the group in the order of starting, and return their indices in the order of stopping.
  std::vector<std::size_t> read_children(const XmlElement& parent, Surroundings surroundings, core::Group& group);
  std::vector<std::size_t> read_resource(XmlElement& element, Surroundings surroundings, core::Group& group);
  std::size_t add(core::Resource resource, const XmlElement& declaration, const XmlElement& use,
                  const Surroundings& surroundings, core::Group& group);
  void take_defaults(core::Resource& resource, const XmlElement& element);

  const DescribeAgent& describe_;
  std::map<std::pair<std::string, std::string>, Declaration> declared_;  // By type and name.
  std::map<std::string, std::optional<AgentMetadata>> metadata_;
  std::map<std::string, std::set<std::string>> users_;             // The groups that have each resource.
  std::vector<std::pair<XmlElement, std::string>> newly_bounded_;  // Those that rgmanager would have waited for.
  std::size_t count_ = 0;
};

}  // namespace efm::config
