#include "postgres/conninfo.h"

#include <libpq-fe.h>

#include <memory>
#include <stdexcept>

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

}  // namespace

Conninfo Conninfo::parse(const std::string& text) {
  const std::unique_ptr<PQconninfoOption, decltype(&PQconninfoFree)> options(PQconninfoParse(text.c_str(), nullptr),
                                                                             PQconninfoFree);
  if (!options) {
    throw std::runtime_error("primary_conninfo is not a connection string that libpq accepts; correct it");
  }
  Conninfo conninfo;
  for (const PQconninfoOption* option = options.get(); option->keyword != nullptr; ++option) {
    if (option->val != nullptr) {
      conninfo.set(option->keyword, option->val);
    }
  }
  return conninfo;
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
