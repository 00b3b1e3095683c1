#include "efmctl/doctor/findings.h"

#include <fmt/core.h>

namespace efm::ctl {

void print_findings(const Findings& findings, const Console& console) {
  for (const auto& [severity, list] :
       {std::pair{"PROBLEM", &findings.problems}, std::pair{"WARNING", &findings.warnings}}) {
    for (const Finding& finding : *list) {
      console.say(fmt::format("{}  {}\n         {}", severity, finding.fact, finding.remedy));
    }
  }
}

}  // namespace efm::ctl
