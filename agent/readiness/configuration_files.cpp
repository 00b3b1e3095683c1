#include "readiness/configuration_files.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>
#include <optional>
#include <set>
#include <utility>

#include "core/base/text.h"
#include "host/files/checksum.h"
#include "host/files/files.h"
#include "host/net/ip_address.h"
#include "host/text.h"
#include "postgres/files/configuration.h"

namespace efm::readiness {
namespace {

bool is_one_of(std::string_view word, std::string_view words) {
  return std::ranges::count(split_at(' ', words), word) > 0;
}

std::optional<std::string> fault_of_hba_rule(const std::vector<std::string>& fields) {
  const std::string& type = fields.front();
  if (!is_one_of(type, "local host hostssl hostnossl hostgssenc hostnogssenc")) {
    return fmt::format("\"{}\" is no connection type", type);
  }
  constexpr std::size_t address_field = 3;
  std::size_t method_field = address_field;
  if (type != "local" && fields.size() > address_field) {
    const std::string& address = fields[address_field];
    const std::size_t slash = address.find('/');
    const auto network = host::IpAddress::parse(address.substr(0, slash));
    // An address without a prefix is followed by its mask.
    method_field += network && slash == std::string::npos ? 2 : 1;
    const auto bits = slash == std::string::npos ? 0U : to_number<unsigned>(address.substr(slash + 1));
    if (network && (!bits || *bits > network->bytes().size() * 8)) {
      return fmt::format("\"{}\" has no valid prefix length", address);
    }
  }
  if (fields.size() <= method_field) {
    return "it ends before the authentication method";
  }
  if (!is_one_of(fields[method_field],
                 "trust reject scram-sha-256 md5 password gss sspi ident peer ldap radius cert pam bsd oauth")) {
    return fmt::format("\"{}\" is no authentication method", fields[method_field]);
  }
  return std::nullopt;
}

}  // namespace

std::uint32_t fingerprint(const postgres::DataDirectory& directory, const std::filesystem::path& hba_file) {
  std::set<std::filesystem::path> files{hba_file, directory.configuration_folder() / "postgresql.conf"};
  std::string text;
  for (const postgres::ConfigurationLine& line : postgres::configuration_lines(directory)) {
    files.insert(line.file);
    text += fmt::format("{}={};", line.name, line.value);
  }
  const host::ActingAs acting{directory.owner()};
  for (const std::filesystem::path& file : files) {
    struct stat status {};
    ::stat(file.c_str(), &status);
    text += fmt::format("{} {} {}.{};", status.st_ino, status.st_size, status.st_ctim.tv_sec, status.st_ctim.tv_nsec);
  }
  return host::checksum(text);
}

std::vector<std::string> evident_hba_faults(std::string_view text) {
  std::vector<std::string> faults;
  std::size_t number = 0;
  bool is_continued = false;
  for (const std::string_view whole_line : split_at('\n', text)) {
    ++number;
    const std::string_view line = host::trim(whole_line.substr(0, whole_line.find('#')));
    const bool continues = host::trim(whole_line).ends_with('\\');
    // Quotes, lists with spaces, included files and continued lines are left to the server.
    const bool is_plain = !std::exchange(is_continued, continues) && !continues && !line.starts_with("include") &&
                          line.find_first_of("\"@") == std::string_view::npos && !contains(line, ", ") &&
                          !contains(line, ",\t") && !contains(line, " ,") && !contains(line, "\t,");
    if (const auto fault = is_plain && !line.empty() ? fault_of_hba_rule(host::split_words(line)) : std::nullopt) {
      faults.push_back(fmt::format("line {}: {}", number, *fault));
    }
  }
  return faults;
}

}  // namespace efm::readiness
