// Whether a pooler can be driven, and whether its clients would gain by that. Every finding is a warning.
#pragma once

#include <string>

#include "readiness/subject.h"

namespace efm::readiness {

Concerns check_pooler(const Subject& subject, const std::string& console);

}  // namespace efm::readiness
