#pragma once

#include <algorithm>
#include <string>
#include <vector>

#include "core/model/concern.h"
#include "efmctl/output/console.h"

namespace efm::ctl {

struct Finding {
  std::string fact;
  std::string remedy;

  bool operator==(const Finding&) const = default;
};

struct Findings {
  std::vector<Finding> problems;  // They would spoil a failover, or what follows one.
  std::vector<Finding> warnings;

  void problem(std::string fact, std::string remedy) { problems.push_back({std::move(fact), std::move(remedy)}); }
  void warn(std::string fact, std::string remedy) { warnings.push_back({std::move(fact), std::move(remedy)}); }

  // Each once, however many have found it.
  void add(const std::vector<core::Concern>& concerns) {
    for (const core::Concern& concern : concerns) {
      std::vector<Finding>& list = concern.is_advice ? warnings : problems;
      if (Finding finding{concern.cause, concern.cure}; std::ranges::find(list, finding) == list.end()) {
        list.push_back(std::move(finding));
      }
    }
  }
};

void print_findings(const Findings& findings, const Console& console);

}  // namespace efm::ctl
