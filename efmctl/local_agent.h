// The agent on this host, as efmctl reaches it.
#pragma once

#include <string_view>

#include "codec/codec.h"
#include "config/loader.h"

namespace efm::ctl {

// Its calls throw api::ControlError if the agent cannot be reached.
class LocalAgent {
 public:
  // Faults in the cluster's files do not matter, as long as the socket is found.
  explicit LocalAgent(std::string_view cluster) : loaded_(config::load(cluster)) {}

  const config::Settings& settings() const { return loaded_.settings; }

  core::Reply ask(const core::Command& command) const { return exchange(command).reply; }
  core::Snapshot snapshot() const;

 private:
  codec::Response exchange(const core::Command& command) const;

  config::Loaded loaded_;
};

}  // namespace efm::ctl
