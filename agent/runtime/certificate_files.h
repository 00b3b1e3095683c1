// Follows the certificate files on disk. Every call blocks, on the disk and on peers.
#pragma once

#include <filesystem>
#include <functional>
#include <stop_token>
#include <string>
#include <vector>

#include "core/model/event.h"
#include "http/tls.h"
#include "mesh/contact.h"
#include "mesh/tls.h"

namespace efm::runtime {

struct Certificates {
  mesh::TlsCredentials agents;  // For every heartbeat network.
  http::ServerTls https;
};

class CertificateFiles {
 public:
  struct Request {
    mesh::TlsFiles agents;
    std::filesystem::path https_certificate;  // Empty without HTTPS.
    std::filesystem::path https_key;
    mesh::Contacts peers;
    bool is_reload = false;  // Reads the files at once, changed or not.
  };

  struct Outcome {
    Certificates in_force;
    std::vector<std::string> troubles;  // A sentence for each listener whose files are not in force.
    NodeSet passed_over;                // The peers that could not be asked about a change of CA.
    std::vector<core::Event> events;
  };

  CertificateFiles(NodeName self, Certificates loaded) : self_{std::move(self)}, in_force_{std::move(loaded)} {}

  // Takes up the files that have changed and then stayed the same since the call before, so that a renewal which writes
  // them one by one raises no alarm. Files that cannot be used are tried again at every call, and reported once.
  Outcome look(const Request& request, const std::stop_token& stop);

 private:
  struct Listener {
    std::string purpose;
    std::vector<std::string> stamps;
    bool is_in_force = false;
    bool is_reported = false;
    std::string trouble;
  };

  // `take` throws if the files are not all in force afterwards.
  void follow(Listener& listener, const std::vector<std::filesystem::path>& files, bool at_once, Outcome& outcome,
              const std::function<void()>& take);
  void take_for_agents(const Request& request, const std::stop_token& stop, Outcome& outcome);
  void take_for_https(const Request& request, Outcome& outcome);

  NodeName self_;
  Certificates in_force_;
  Listener agents_{"the connections between agents"};
  Listener https_{"HTTPS"};
};

}  // namespace efm::runtime
