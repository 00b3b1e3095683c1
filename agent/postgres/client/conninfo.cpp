#include "postgres/client/conninfo.h"

#include <fmt/core.h>
#include <libpq-fe.h>

#include <memory>
#include <stdexcept>

#include "core/base/text.h"
#include "host/net/ip_address.h"

namespace efm::postgres {
namespace {

std::string quote_for_libpq(const std::string& value) {
  if (value.find_first_of(" \t\n\r\f\v'\\") == std::string::npos) {
    return value;
  }
  std::string quoted = "'";
  for (const char character : value) {
    if (character == '\'' || character == '\\') {
      quoted += '\\';
    }
    quoted += character;
  }
  return quoted + "'";
}

using Options = std::unique_ptr<PQconninfoOption, decltype(&PQconninfoFree)>;

constexpr std::string_view conninfo_spaces = " \t\n\r\f\v";

[[noreturn]] void reject_conninfo() {
  throw std::runtime_error("primary_conninfo is not a connection string that libpq accepts; correct it");
}

Options parse_with_libpq(const std::string& text) {
  Options options(PQconninfoParse(text.c_str(), nullptr), PQconninfoFree);
  if (!options) {
    reject_conninfo();
  }
  return options;
}

void skip_spaces(std::string_view& text) {
  text.remove_prefix(std::min(text.size(), text.find_first_not_of(conninfo_spaces)));
}

std::string take_conninfo_value(std::string_view& text) {
  const bool is_quoted = text.starts_with('\'');
  text.remove_prefix(is_quoted ? 1 : 0);
  std::string value;
  bool is_escaped = false;
  while (!text.empty()) {
    const char character = text.front();
    text.remove_prefix(1);
    if (!is_escaped && (is_quoted ? character == '\'' : contains(conninfo_spaces, {&character, 1}))) {
      return value;
    }
    is_escaped = !is_escaped && character == '\\';
    if (!is_escaped) {
      value += character;
    }
  }
  if (is_quoted) {
    reject_conninfo();
  }
  return value;
}

Conninfo parse_keyword_form(std::string_view text) {
  Conninfo conninfo;
  for (skip_spaces(text); !text.empty(); skip_spaces(text)) {
    const std::string keyword(text.substr(0, text.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_")));
    text.remove_prefix(keyword.size());
    skip_spaces(text);
    if (keyword.empty() || !text.starts_with('=')) {
      reject_conninfo();
    }
    text.remove_prefix(1);
    skip_spaces(text);
    const std::string value = take_conninfo_value(text);
    if (keyword == "requiressl") {
      conninfo.set("sslmode", value.starts_with('1') ? "require" : "prefer");
    } else {
      conninfo.set(keyword, value);
    }
  }
  return conninfo;
}

Conninfo parse_known_uri(const std::string& text) {
  const Options options = parse_with_libpq(text);
  Conninfo conninfo;
  for (const PQconninfoOption* option = options.get(); option->keyword != nullptr; ++option) {
    if (option->val != nullptr) {
      conninfo.set(option->keyword, option->val);
    }
  }
  return conninfo;
}

Conninfo parse_uri_form(const std::string& text) {
  // A password may hold a question mark.
  const std::size_t authority = text.find("://") + 3;
  const std::size_t credentials_end = text.find_first_of("@/", authority);
  const bool has_credentials = credentials_end != std::string::npos && text[credentials_end] == '@';
  const std::size_t query = std::min(text.size(), text.find('?', has_credentials ? credentials_end : authority));
  Conninfo conninfo = parse_known_uri(text.substr(0, query));
  for (const std::string_view parameter :
       split_at('&', std::string_view(text).substr(std::min(text.size(), query + 1)))) {
    const std::string keyword(parameter.substr(0, parameter.find('=')));
    // libpq decodes the value under a keyword that every version knows.
    const std::string value =
        parse_known_uri(fmt::format("postgresql:///?options{}", parameter.substr(keyword.size()))).get("options");
    if (keyword == "ssl" && value == "true") {
      conninfo.set("sslmode", "require");
    } else {
      conninfo.set(keyword, value);
    }
  }
  return conninfo;
}

}  // namespace

Conninfo Conninfo::parse(const std::string& text) {
  const bool is_uri = text.starts_with("postgresql://") || text.starts_with("postgres://");
  return is_uri ? parse_uri_form(text) : parse_keyword_form(text);
}

Conninfo Conninfo::known_to_libpq() const {
  const Options options = parse_with_libpq("");
  Conninfo known;
  for (const PQconninfoOption* option = options.get(); option->keyword != nullptr; ++option) {
    known.set(option->keyword, get(option->keyword));
  }
  return known;
}

std::string Conninfo::get(const std::string& keyword) const {
  const auto found = values_.find(keyword);
  return found == values_.end() ? std::string() : found->second;
}

void Conninfo::set(const std::string& keyword, const std::string& value) {
  if (value.empty()) {
    values_.erase(keyword);
  } else {
    values_[keyword] = value;
  }
}

void Conninfo::set_default(const std::string& keyword, const std::string& value) {
  if (!values_.contains(keyword)) {
    set(keyword, value);
  }
}

std::string Conninfo::first_host() const {
  const std::string hosts = get(values_.contains("host") ? "host" : "hostaddr");
  return hosts.substr(0, hosts.find(','));
}

std::string Conninfo::first_node(const std::string& self) const {
  const std::string address = get("hostaddr");
  const bool is_one_address = host::IpAddress::parse(address).has_value();
  return is_one_address && host::IpAddress::parse(self) ? address : first_host();
}

void Conninfo::point_at(const std::string& host, std::uint16_t port) {
  values_.erase("hostaddr");
  // It picks from a list of hosts, and would turn down a standby as the upstream.
  values_.erase("target_session_attrs");
  set("host", host);
  set("port", std::to_string(port));
}

std::string Conninfo::to_string() const {
  std::string text;
  for (const auto& [keyword, value] : values_) {
    text.append(text.empty() ? "" : " ").append(keyword).append("=").append(quote_for_libpq(value));
  }
  return text;
}

}  // namespace efm::postgres
