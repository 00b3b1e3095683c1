#include "config/properties/nodes_file.h"

#include <fmt/core.h>

#include <algorithm>
#include <stdexcept>

#include "config/syntax/text.h"
#include "config/syntax/text_file.h"
#include "core/base/text.h"

namespace efm::config {
namespace {

std::vector<std::string> entries_of_line(std::string_view line) {
  std::string entries{line.substr(0, line.find('#'))};
  if (trim_blanks(entries).ends_with('\\')) {
    entries.erase(entries.rfind('\\'));  // Entries need no continuation mark, but people carry the habit over.
  }
  std::ranges::replace(entries, ',', ' ');
  std::ranges::replace(entries, ';', ' ');
  return split_at_blanks(entries);
}

void add_peer(const Endpoint& peer, std::vector<Endpoint>& peers) {
  const auto same_host = std::ranges::find(peers, peer.host, &Endpoint::host);
  if (same_host == peers.end()) {
    peers.push_back(peer);
  } else if (same_host->port != peer.port) {
    throw std::invalid_argument(
        fmt::format("{} is listed with the ports {} and {}, but an address names one node. "
                    "Remove one, or give each node an address of its own.",
                    peer.host, same_host->port, peer.port));
  }
}

std::string comment_lines(std::string_view text) {
  std::string comments;
  for (const std::string_view line : split_at('\n', text)) {
    if (trim_leading_blanks(line).starts_with('#')) {
      comments += fmt::format("{}\n", line);
    }
  }
  return comments;
}

}  // namespace

std::vector<Endpoint> parse_nodes(std::string_view text, const std::filesystem::path& file, Diagnostics& diagnostics) {
  std::vector<Endpoint> peers;
  Place place{file};
  for (const std::string_view line : split_at('\n', text)) {
    ++place.line;
    for (const std::string& entry : entries_of_line(line)) {
      try {
        add_peer(parse_endpoint(entry), peers);
      } catch (const std::invalid_argument& error) {
        diagnostics.error(place, error.what());
      }
    }
  }
  return peers;
}

std::string format_nodes(const std::vector<Endpoint>& peers) {
  std::string text;
  for (const Endpoint& peer : peers) {
    text += to_string(peer) + '\n';
  }
  return text;
}

void write_nodes_file(const std::filesystem::path& file, const std::vector<Endpoint>& peers) {
  Diagnostics faults;
  const std::string old_text = read_text_file(file, faults).value_or("");
  if (std::ranges::is_permutation(parse_nodes(old_text, file, faults), peers) && faults.errors.empty()) {
    return;
  }
  write_text_file(file, comment_lines(old_text) + format_nodes(peers), file);
}

}  // namespace efm::config
