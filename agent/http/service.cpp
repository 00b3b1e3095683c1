#include "http/service.h"

#include <fmt/core.h>

#include "host/blocked_signals.h"
#include "host/log.h"
#include "http/routes.h"
#include "mesh/tcp.h"

namespace efm::http {
namespace {

host::Descriptor open_port(std::string_view property, const config::Endpoint& endpoint) {
  try {
    return mesh::listen_on(endpoint.host, endpoint.port).socket;
  } catch (const std::runtime_error& error) {
    // The remedy that follows the cause is for the agents' own port.
    const std::string_view text = error.what();
    throw std::runtime_error(fmt::format("{}. Free the port, or change {}", text.substr(0, text.find(". ")), property));
  }
}

}  // namespace

Service::Service(const config::Settings& settings, std::function<void()> wake)
    : settings_{settings.http}, board_{std::move(wake)} {
  if (!settings_.address.host.empty()) {
    main_port_.emplace(
        loop_, open_port("http.address", settings_.address), load_server_tls(settings_.cert_file, settings_.key_file),
        [this, cluster = settings.cluster](const Request& request) { return route(cluster, board_, request); });
  }
  if (settings_.primary_check_port != 0) {
    primary_check_port_.emplace(
        loop_, open_port("primary.health.check.port", {settings.node.bind.host, settings_.primary_check_port}), nullptr,
        [this](const Request&) { return check_primary(board_); });
  }
  if (main_port_ || primary_check_port_) {
    const host::BlockedSignals blocked;
    thread_ = std::thread{[this] { loop_.run(); }};
  }
}

Service::~Service() {
  if (thread_.joinable()) {
    loop_.stop();
    thread_.join();
  }
}

void Service::reload_certificate() {
  if (settings_.cert_file.empty()) {
    return;
  }
  loop_.post([this] {
    try {
      if (main_port_) {
        main_port_->set_tls(load_server_tls(settings_.cert_file, settings_.key_file));
      }
    } catch (const std::exception& error) {
      log::warning("HTTPS keeps its old certificate: {}", error.what());
    }
  });
}

}  // namespace efm::http
