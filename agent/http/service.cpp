#include "http/service.h"

#include <fmt/core.h>

#include "host/loop/blocked_signals.h"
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

Service::Service(const config::Settings& settings, std::function<void()> wake) : board_{std::move(wake)} {
  if (!settings.http.address.host.empty()) {
    tls_ = load_server_tls(settings.http.cert_file, settings.http.key_file);
    main_port_.emplace(
        loop_, open_port("http.address", settings.http.address), tls_.context,
        [this, cluster = settings.cluster](const Request& request) { return route(cluster, board_, request); });
  }
  if (settings.http.primary_check_port != 0) {
    primary_check_port_.emplace(
        loop_, open_port("primary.health.check.port", {settings.node.bind.host, settings.http.primary_check_port}),
        nullptr, [this](const Request&) { return check_primary(board_); });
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

void Service::set_tls(ServerTls tls) {
  tls_ = std::move(tls);
  loop_.post([this, context = tls_.context] {
    if (main_port_) {
      main_port_->set_tls(context);
    }
  });
}

}  // namespace efm::http
