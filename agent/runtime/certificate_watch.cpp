#include "runtime/certificate_watch.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "host/loop/clock.h"
#include "runtime/translate.h"

namespace efm::runtime {
namespace {

constexpr Duration certificate_look_period{2000};
constexpr std::chrono::days severe_expiry_notice{7};

}  // namespace

CertificateWatch::CertificateWatch(host::EventLoop& loop, const config::Settings& settings, Networks& networks,
                                   http::Service& http, Callbacks callbacks)
    : loop_{loop},
      settings_{settings},
      networks_{networks},
      http_{http},
      callbacks_{std::move(callbacks)},
      files_{std::make_shared<CertificateFiles>(settings.node.name, Certificates{networks.tls(), http.tls()})},
      timer_{loop, [this] { tick(); }} {
  timer_.arm(host::now());
}

void CertificateWatch::reload(const Done& done) {
  if (!start_observation(true, done)) {
    done({.troubles = {"The certificates were not read, because earlier reloads are still waiting for theirs."}});
  }
}

WallTime CertificateWatch::expiry() const {
  return std::min(networks_.tls().expiry, http_.tls().expiry.at);
}

void CertificateWatch::tick() {
  timer_.arm(host::now() + certificate_look_period);
  if (worker_.is_idle()) {
    start_observation(false, [](const CertificateFiles::Outcome&) {});
  }
  give_notice("tls.cert.file", networks_.tls().end(),
              "Without it this agent can make no new connection to another, so a brief network fault cuts it off.");
  give_notice("http.cert.file", http_.tls().expiry, "Without it the clients that check certificates refuse HTTPS.");
}

bool CertificateWatch::start_observation(bool is_reload, Done done) {
  CertificateFiles::Request request{to_tls_files(settings_), settings_.http.cert_file, settings_.http.key_file,
                                    networks_.contacts(), is_reload};
  return worker_.submit(
      [this, files = files_, request = std::move(request), done = std::move(done)](const std::stop_token& stop) {
        CertificateFiles::Outcome outcome = files->look(request, stop);
        if (!stop.stop_requested()) {
          loop_.post([this, outcome = std::move(outcome), done] {
            apply(outcome);
            done(outcome);
          });
        }
      });
}

void CertificateWatch::apply(const CertificateFiles::Outcome& outcome) {
  const WallTime former_expiry = expiry();
  if (outcome.in_force.agents.context != networks_.tls().context) {
    networks_.set_tls(outcome.in_force.agents);
  }
  if (outcome.in_force.https.context != http_.tls().context) {
    http_.set_tls(outcome.in_force.https);
  }
  troubles_ = outcome.troubles;
  for (const core::Event& event : outcome.events) {
    callbacks_.announce(event);
  }
  if (expiry() != former_expiry) {
    callbacks_.on_expiry_changed();
  }
}

// Once a day, counted from the end, so that one notice comes at the end itself.
void CertificateWatch::give_notice(const std::string& property, const mesh::Expiry& expiry,
                                   const std::string& consequence) {
  const WallTime now = host::wall_now();
  if (!expiry.is_near(now)) {
    return;
  }
  const auto days_left = std::chrono::ceil<std::chrono::days>(expiry.at - now);
  const std::pair notice{expiry.at, days_left};
  if (std::exchange(notices_[property], notice) == notice) {
    return;
  }
  const bool has_expired = expiry.at <= now;
  const std::string when = has_expired              ? "has expired"
                           : days_left.count() == 1 ? "expires within a day"
                                                    : fmt::format("expires within {} days", days_left.count());
  callbacks_.announce({days_left <= severe_expiry_notice ? core::Level::severe : core::Level::warning,
                       has_expired ? "certificate_expired" : "certificate_expiring",
                       fmt::format("A certificate of {} {}", settings_.node.name, when),
                       fmt::format("In the chain of {}, {}. {}", property, expiry.describe(now), consequence),
                       "The agent watches the files, and loads new ones by itself.",
                       "Replace the files with renewed ones."});
}

}  // namespace efm::runtime
