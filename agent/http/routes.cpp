#include "http/routes.h"

#include "http/documents.h"
#include "http/health.h"
#include "http/metrics.h"
#include "http/page/files.h"

namespace efm::http {
namespace {

constexpr const char* json_type = "application/json";

std::optional<Response> page_file(const std::string& path) {
  if (path == "/status") {
    return Response{Status::ok, status_html, "text/html; charset=utf-8"};
  }
  if (path == "/status.css") {
    return Response{Status::ok, status_css, "text/css; charset=utf-8"};
  }
  if (path == "/status.js") {
    return Response{Status::ok, status_js, "text/javascript; charset=utf-8"};
  }
  return std::nullopt;
}

}  // namespace

Response route(const std::string& cluster, Board& board, const Request& request) {
  if (auto file = page_file(request.path)) {
    return *std::move(file);
  }
  const auto snapshot = board.read();
  if (!snapshot) {
    return {.status = Status::unavailable, .body = "The agent's loop does not answer.\n", .is_provisional = true};
  }
  if (request.path == "/metrics") {
    return {Status::ok, metrics_text(cluster, *snapshot), "text/plain; version=0.0.4; charset=utf-8"};
  }
  if (request.path == "/cluster") {
    return {Status::ok, cluster_document(cluster, *snapshot), json_type};
  }
  if (request.path == "/history") {
    return {Status::ok, history_document(*snapshot), json_type};
  }
  if (const auto passes = passes_check(*snapshot, request)) {
    return {*passes ? Status::ok : Status::unavailable, node_document(*snapshot), json_type,
            !*passes && may_yet_serve_writes(*snapshot)};
  }
  return {Status::not_found, "There is no such path. The status page is at /status.\n"};
}

Response check_primary(Board& board) {
  const auto snapshot = board.read();
  return {snapshot && serves_writes(*snapshot, snapshot->self) ? Status::ok : Status::not_found};
}

}  // namespace efm::http
