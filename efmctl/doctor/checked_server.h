#pragma once

#include <map>
#include <string>
#include <vector>

#include "postgres/client/connection.h"

namespace efm::ctl {

inline constexpr Duration max_question_time = std::chrono::seconds{10};

// A server under examination. A question that fails throws.
struct CheckedServer {
  NodeName node;
  postgres::Connection connection;
  std::map<std::string, std::string> settings;

  postgres::Rows ask(const std::string& query, const std::vector<std::string>& parameters = {}) {
    return connection.query(query, parameters, host::Deadline{max_question_time});
  }
  std::string value(const std::string& query) { return ask(query).at(0).at(0); }

  std::size_t number(const std::string& setting) const { return std::stoull(settings.at(setting)); }
  std::size_t major_version() const { return number("server_version_num") / 10000; }
};

}  // namespace efm::ctl
