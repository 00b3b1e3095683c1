#include "efmctl/setup/hba_block.h"

#include <fmt/core.h>

#include <algorithm>

#include "core/base/text.h"
#include "host/text.h"

namespace efm::ctl::setup {
namespace {

std::string block_begin(const std::string& cluster) {
  return fmt::format("# BEGIN the agents of the cluster {}.", cluster);
}

std::string block_end(const std::string& cluster) {
  return fmt::format("# END the agents of the cluster {}.", cluster);
}

// Empty, with no place in `hba`, unless both comments are there.
std::string_view find_block(std::string_view hba, const std::string& cluster) {
  const std::size_t begin = hba.find(block_begin(cluster));
  const std::size_t end = hba.find(block_end(cluster), begin);
  return end == std::string_view::npos ? std::string_view{} : hba.substr(begin, end - begin);
}

std::string hba_name(const std::string& name) {
  const bool is_plain = name.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_") == std::string::npos;
  return is_plain && name != "all" ? name : fmt::format("\"{}\"", name);
}

std::string databases_and_role(const config::DatabaseSettings& database) {
  return fmt::format("{},replication  {}", hba_name(database.name), hba_name(database.user));
}

}  // namespace

std::vector<std::string> networks_in_block(std::string_view hba, const std::string& cluster) {
  constexpr std::size_t rule_fields = 5;
  std::vector<std::string> networks;
  for (const std::string_view line : split_at('\n', find_block(hba, cluster))) {
    const std::vector<std::string> fields = host::split_words(line);
    if (fields.size() >= rule_fields && fields.front().starts_with("host")) {
      networks.push_back(fields[3]);
    }
  }
  return networks;
}

std::string hba_rule(const config::DatabaseSettings& database, const std::string& network) {
  return fmt::format("host   {}  {}  scram-sha-256", databases_and_role(database), network);
}

std::string with_networks(std::string_view hba, const config::Settings& settings,
                          const std::vector<std::string>& networks) {
  std::string text{hba};
  if (find_block(text, settings.cluster).empty()) {
    text.insert(0, fmt::format("{}\nlocal  {}  scram-sha-256\n{}\n\n", block_begin(settings.cluster),
                               databases_and_role(settings.database), block_end(settings.cluster)));
  }
  for (const std::string& network : networks) {
    if (std::ranges::count(networks_in_block(text, settings.cluster), network) == 0) {
      const std::string_view block = find_block(text, settings.cluster);
      const auto end = static_cast<std::size_t>(block.data() - text.data()) + block.size();
      text.insert(end, hba_rule(settings.database, network) + '\n');
    }
  }
  return text;
}

}  // namespace efm::ctl::setup
