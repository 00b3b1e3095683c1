#include "runtime/certificate_files.h"

#include <fmt/core.h>
#include <sys/stat.h>

#include <stdexcept>
#include <utility>

#include "host/loop/clock.h"
#include "mesh/renewal.h"

namespace efm::runtime {
namespace {

// Changes with a file's content, owner or mode, and when a link on its path is turned to another file.
std::string stamp_of(const std::filesystem::path& file) {
  struct stat status {};
  if (::stat(file.c_str(), &status) != 0) {
    return file.string();
  }
  return fmt::format("{} {} {} {}.{}", file.string(), status.st_ino, status.st_size, status.st_ctim.tv_sec,
                     status.st_ctim.tv_nsec);
}

core::Event certificate_loaded(const NodeName& self, const std::string& purpose, const mesh::Expiry& expiry) {
  return {core::Level::info,
          "certificate_loaded",
          fmt::format("Agent {} has loaded new certificates for {}", self, purpose),
          fmt::format("The files have changed. Now {}.", expiry.describe(host::wall_now())),
          "New connections use them.",
          "Nothing."};
}

core::Event certificate_refused(const NodeName& self, const std::string& trouble) {
  return {core::Level::warning,
          "certificate_refused",
          fmt::format("Agent {} cannot use its new certificate files", self),
          trouble,
          "The agent goes on with certificates that work, and keeps trying the files.",
          "Mend the cause before you restart this agent, because a start takes the files as they are."};
}

}  // namespace

CertificateFiles::Outcome CertificateFiles::look(const Request& request, const std::stop_token& stop) {
  Outcome outcome;
  follow(agents_, {request.agents.ca, request.agents.certificate, request.agents.key}, request.is_reload, outcome,
         [&] { take_for_agents(request, stop, outcome); });
  if (in_force_.https.context) {
    follow(https_, {request.https_certificate, request.https_key}, request.is_reload, outcome,
           [&] { take_for_https(request, outcome); });
  }
  outcome.in_force = in_force_;
  return outcome;
}

void CertificateFiles::follow(Listener& listener, const std::vector<std::filesystem::path>& files, bool at_once,
                              Outcome& outcome, const std::function<void()>& take) {
  std::vector<std::string> stamps;
  stamps.reserve(files.size());
  for (const std::filesystem::path& file : files) {
    stamps.push_back(stamp_of(file));
  }
  const bool has_changed = std::exchange(listener.stamps, stamps) != stamps;
  if (has_changed) {
    listener.is_in_force = listener.is_reported = false;
  }
  if (at_once || (!has_changed && !listener.is_in_force)) {
    try {
      take();
      listener.trouble.clear();
    } catch (const std::runtime_error& error) {
      listener.trouble = fmt::format("The certificate files of {} for {} are not in force: {}.", self_,
                                     listener.purpose, error.what());
      if (!std::exchange(listener.is_reported, true)) {
        outcome.events.push_back(certificate_refused(self_, listener.trouble));
      }
    }
    listener.is_in_force = listener.trouble.empty();
  }
  if (!listener.trouble.empty()) {
    outcome.troubles.push_back(listener.trouble);
  }
}

void CertificateFiles::take_for_agents(const Request& request, const std::stop_token& stop, Outcome& outcome) {
  const mesh::Renewal renewal =
      mesh::renew(in_force_.agents, mesh::load_tls(request.agents, self_), request.peers,
                  request.is_reload ? mesh::SilentPeers::pass_over : mesh::SilentPeers::wait, stop);
  const bool is_new = !mesh::are_same(in_force_.agents, renewal.credentials);
  if (is_new) {
    in_force_.agents = renewal.credentials;
  }
  outcome.passed_over = renewal.passed_over;
  if (!renewal.objection.empty()) {
    throw std::runtime_error{renewal.objection};
  }
  if (is_new) {
    outcome.events.push_back(certificate_loaded(self_, agents_.purpose, in_force_.agents.end()));
  }
}

void CertificateFiles::take_for_https(const Request& request, Outcome& outcome) {
  http::ServerTls wanted = http::load_server_tls(request.https_certificate, request.https_key);
  if (wanted.fingerprint == in_force_.https.fingerprint) {
    return;
  }
  if (const WallTime now = host::wall_now(); wanted.expiry.at <= now && in_force_.https.expiry.at > now) {
    throw std::runtime_error{fmt::format("{}: {}", request.https_certificate.string(), wanted.expiry.describe(now))};
  }
  in_force_.https = std::move(wanted);
  outcome.events.push_back(certificate_loaded(self_, https_.purpose, in_force_.https.expiry));
}

}  // namespace efm::runtime
