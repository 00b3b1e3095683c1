#pragma once

#include <string>
#include <vector>

namespace efm::ctl {

struct Finding {
  std::string fact;
  std::string remedy;
};

struct Findings {
  std::vector<Finding> problems;  // They would spoil a failover, or what follows one.
  std::vector<Finding> warnings;

  void problem(std::string fact, std::string remedy) { problems.push_back({std::move(fact), std::move(remedy)}); }
  void warn(std::string fact, std::string remedy) { warnings.push_back({std::move(fact), std::move(remedy)}); }
};

}  // namespace efm::ctl
