// The nodes file: where an agent looks for the others.
#pragma once

#include <filesystem>
#include <string>
#include <string_view>
#include <vector>

#include "config/syntax/diagnostics.h"
#include "config/syntax/endpoint.h"

namespace efm::config {

// In the file's order, without repeats.
std::vector<Endpoint> parse_nodes(std::string_view text, const std::filesystem::path& file, Diagnostics& diagnostics);

std::string format_nodes(const std::vector<Endpoint>& peers);

// Replaces the entries durably and keeps the comment lines. A file that lists just `peers` is left alone.
// It blocks, and throws if the file cannot be written.
void write_nodes_file(const std::filesystem::path& file, const std::vector<Endpoint>& peers);

}  // namespace efm::config
