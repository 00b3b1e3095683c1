#include "readiness/hba_rules.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>
#include <optional>

#include "core/base/text.h"
#include "host/text.h"

namespace efm::readiness {
namespace {

enum HbaField : std::size_t { type_field, database_field, role_field, address_field };

struct HbaLine {
  std::size_t number = 0;
  std::vector<std::string> fields;
  bool is_plain = true;  // Quotes, lists with spaces, included files and continued lines are left to the server.

  // An address without a prefix is followed by its mask.
  bool has_mask() const { return fields.size() > address_field && host::IpAddress::parse(fields[address_field]); }
  std::size_t method_field() const {
    if (fields[type_field] == "local") {
      return address_field;
    }
    return address_field + (has_mask() ? 2 : 1);
  }
};

bool is_plain_rule(std::string_view line) {
  const auto has = [&](std::string_view part) { return contains(line, part); };
  return !line.starts_with("include") && std::ranges::none_of(std::array{"\"", "@", ", ", ",\t", " ,", "\t,"}, has);
}

std::vector<HbaLine> hba_lines(std::string_view text) {
  std::vector<HbaLine> lines;
  std::size_t number = 0;
  bool is_continued = false;
  for (const std::string_view whole_line : split_at('\n', text)) {
    ++number;
    const std::string_view line = host::trim(whole_line.substr(0, whole_line.find('#')));
    const bool continues = host::trim(whole_line).ends_with('\\');
    if (!line.empty()) {
      lines.push_back({number, host::split_words(line), !is_continued && !continues && is_plain_rule(line)});
    }
    is_continued = continues;
  }
  return lines;
}

bool is_one_of(std::string_view word, std::string_view words) {
  return std::ranges::count(split_at(' ', words), word) > 0;
}

// Empty for a name, or for a faulty address.
std::optional<host::Subnet> subnet_of(const HbaLine& line) {
  const std::string& text = line.fields[address_field];
  const std::size_t slash = text.find('/');
  const auto address = host::IpAddress::parse(text.substr(0, slash));
  if (!address) {
    return std::nullopt;
  }
  if (slash != std::string::npos) {
    const auto bits = to_number<unsigned>(text.substr(slash + 1));
    return bits && *bits <= address->bytes().size() * 8 ? std::optional{host::Subnet{*address, *bits}} : std::nullopt;
  }
  const auto mask = host::IpAddress::parse(line.fields[address_field + 1]);
  if (!mask) {
    return std::nullopt;
  }
  unsigned bits = 0;
  for (const std::uint8_t byte : mask->bytes()) {
    bits += static_cast<unsigned>(std::countl_one(byte));
  }
  return host::Subnet{*address, bits};
}

std::optional<std::string> fault_of(const HbaLine& line) {
  const std::string& type = line.fields[type_field];
  if (!is_one_of(type, "local host hostssl hostnossl hostgssenc hostnogssenc")) {
    return fmt::format("\"{}\" is no connection type", type);
  }
  if (line.fields.size() <= line.method_field()) {
    return "it ends before the authentication method";
  }
  const std::string& address = line.fields[address_field];
  if (type != "local" && contains(address, "/") && !subnet_of(line)) {
    return fmt::format("\"{}\" is no address with a valid prefix length", address);
  }
  const std::string& method = line.fields[line.method_field()];
  if (!is_one_of(method,
                 "trust reject scram-sha-256 md5 password gss sspi ident peer ldap radius cert pam bsd oauth")) {
    return fmt::format("\"{}\" is no authentication method", method);
  }
  return std::nullopt;
}

// In this order, so that a list matches as well as its best entry does, and a rule as well as its worst field.
enum class Match { no, perhaps, yes };

Match match_if(bool condition) {
  return condition ? Match::yes : Match::no;
}

Match match_database(std::string_view name, const HbaClient& client) {
  if (client.database.empty() || name == "replication") {
    return match_if(client.database.empty() && name == "replication");
  }
  if (name.starts_with('/') || name == "samerole" || name == "samegroup") {
    return Match::perhaps;
  }
  return match_if(name == "all" || name == client.database || (name == "sameuser" && client.role == client.database));
}

Match match_role(std::string_view name, const HbaClient& client) {
  if (name.starts_with('+')) {
    return match_if(client.is_member_of(std::string{name.substr(1)}));
  }
  return name.starts_with('/') ? Match::perhaps : match_if(name == "all" || name == client.role);
}

Match match_list(std::string_view list, const HbaClient& client, Match (*match)(std::string_view, const HbaClient&)) {
  Match best = Match::no;
  for (const std::string_view name : split_at(',', list)) {
    best = std::max(best, match(name, client));
  }
  return best;
}

Match match_address(const HbaLine& line, const HbaClient& client) {
  if (const std::optional<host::Subnet> subnet = subnet_of(line)) {
    return match_if(subnet->contains(client.address));
  }
  const std::string& name = line.fields[address_field];
  return name == "all" || name == "samehost" ? match_if(name == "all") : Match::perhaps;
}

Match match_rule(const HbaLine& line, const HbaClient& client) {
  const std::string& type = line.fields[type_field];
  if (type == "local") {
    return Match::no;
  }
  // A client may try both with and without encryption.
  return std::min({type == "host" ? Match::yes : Match::perhaps, match_address(line, client),
                   match_list(line.fields[database_field], client, match_database),
                   match_list(line.fields[role_field], client, match_role)});
}

}  // namespace

std::vector<std::string> evident_hba_faults(std::string_view text) {
  const std::vector<HbaLine> lines = hba_lines(text);
  if (lines.empty()) {
    return {"it has no rule"};
  }
  std::vector<std::string> faults;
  for (const HbaLine& line : lines) {
    if (const auto fault = line.is_plain ? fault_of(line) : std::nullopt) {
      faults.push_back(fmt::format("line {}: {}", line.number, *fault));
    }
  }
  return faults;
}

bool may_admit(std::string_view text, const HbaClient& client) {
  for (const HbaLine& line : hba_lines(text)) {
    if (!line.is_plain || fault_of(line)) {
      return true;
    }
    const Match match = match_rule(line, client);
    const bool rejects = line.fields[line.method_field()] == "reject";
    if (match == Match::yes || (match == Match::perhaps && !rejects)) {
      return !rejects;
    }
  }
  return false;
}

}  // namespace efm::readiness
