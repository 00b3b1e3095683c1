#pragma once

#include <functional>
#include <map>
#include <string>

namespace efm::http {

using Query = std::map<std::string, std::string>;

struct Request {
  std::string path;
  Query query;
};

enum class Status : unsigned {
  ok = 200,
  bad_request = 400,
  not_found = 404,
  method_not_allowed = 405,
  header_too_large = 431,
  unavailable = 503,
};

struct Response {
  Status status = Status::ok;
  std::string body;
  std::string type = "text/plain; charset=utf-8";
  bool is_provisional = false;  // The agent cannot tell yet, which Retry-After says.
};

// An exception's message is given to the client, as a bad request.
using Handler = std::function<Response(const Request&)>;

}  // namespace efm::http
