// The settings, in the terms of the parts that use them.
#pragma once

#include "config/settings.h"
#include "core/model/settings.h"
#include "host/log/log.h"
#include "mesh/tls.h"

namespace efm::runtime {

core::Settings to_core_settings(const config::Settings& settings);
host::LogSettings to_log_settings(const config::Settings& settings);
mesh::TlsFiles to_tls_files(const config::Settings& settings);

}  // namespace efm::runtime
