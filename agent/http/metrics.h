#pragma once

#include <string>

#include "core/model/snapshot.h"

namespace efm::http {

// In Prometheus's text format. Every metric is declared, also one that has no sample now.
std::string metrics_text(const std::string& cluster, const core::Snapshot& snapshot);

}  // namespace efm::http
