// Keeps the listeners' certificates in step with their files, and gives notice of their end.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "config/settings.h"
#include "host/loop/event_loop.h"
#include "host/loop/worker.h"
#include "http/service.h"
#include "runtime/certificate_files.h"
#include "runtime/networks.h"

namespace efm::runtime {

// All calls and callbacks are on the loop's thread.
class CertificateWatch {
 public:
  struct Callbacks {
    std::function<void(const core::Event&)> announce;
    std::function<void()> on_expiry_changed;
  };
  using Done = std::function<void(const CertificateFiles::Outcome&)>;

  // `settings` are read anew at each look.
  CertificateWatch(host::EventLoop& loop, const config::Settings& settings, Networks& networks, http::Service& http,
                   Callbacks callbacks);

  // Reads the files now. `done` is always called.
  void reload(const Done& done);

  // The earliest of all that is loaded.
  WallTime expiry() const;
  // A sentence for each listener whose files are not in force.
  const std::vector<std::string>& troubles() const { return troubles_; }

 private:
  void tick();
  bool start_observation(bool is_reload, Done done);
  void apply(const CertificateFiles::Outcome& outcome);
  void give_notice(const std::string& property, const mesh::Expiry& expiry, const std::string& consequence);

  host::EventLoop& loop_;
  const config::Settings& settings_;
  Networks& networks_;
  http::Service& http_;
  Callbacks callbacks_;
  std::vector<std::string> troubles_;
  std::map<std::string, std::pair<WallTime, std::chrono::days>> notices_;  // The latest, by property: end, days left.
  std::shared_ptr<CertificateFiles> files_;                                // For the worker only.
  host::Worker worker_{"certificates", 4};
  host::Timer timer_;
};

}  // namespace efm::runtime
