#pragma once

#include <gmock/gmock.h>

#include <filesystem>
#include <string>
#include <string_view>

#include "config/services/services_file.h"
#include "core/placement/rehearsal.h"
#include "support/temporary_directory.h"

namespace efm::test {

// Throws if the text has an error.
core::Services services_of(std::string_view xml, const config::DescribeAgent& describe = {});

// One a line, as "LINE: MESSAGE".
std::string errors_of(std::string_view xml);
std::string warnings_of(std::string_view xml);

const core::Group& group_named(const core::Services& services, std::string_view name);

// A cluster in which every start and stop succeeds at once.
class PaperCluster {
 public:
  explicit PaperCluster(std::string_view xml, core::AskPolicy ask_policy = {});

  // These nodes, separated by spaces, are online from now on, and no others.
  PaperCluster& online(std::string_view nodes, const NodeName& primary = {});

  // The node of each incarnation, separated by spaces; "-" for one that does not run.
  std::string where(std::string_view group = "S") const;
  core::Grounds why(std::string_view group = "S", unsigned incarnation = 1) const;
  std::string runtime_domain(std::string_view group = "S") const;

 private:
  const core::GroupPlan& plan_of(std::string_view group) const;

  core::Services services_;
  core::Rehearsal rehearsal_;
  core::Plan plan_;
};

class ScriptFolder {
 public:
  std::string operator/(std::string_view name) const { return directory_.path() / name; }

  // These return the file's path.
  std::string write(std::string_view name, std::string_view content) const;
  std::string script(std::string_view name, std::string_view body) const;

  std::string read(std::string_view name) const;

 private:
  TemporaryDirectory directory_;
};

}  // namespace efm::test
