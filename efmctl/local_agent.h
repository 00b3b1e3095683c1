// The agent on this host, as efmctl reaches it.
#pragma once

#include <string_view>

#include "codec/codec.h"
#include "config/properties/loader.h"

namespace efm::ctl {

// Its calls throw api::ControlError if the agent cannot be reached.
class LocalAgent {
 public:
  // The properties file must be readable. Faults in it do not matter, as long as the socket is found.
  explicit LocalAgent(std::string_view cluster);

  const config::Settings& settings() const { return loaded_.settings; }

  core::Reply ask(const core::Command& command) const { return exchange(command).reply; }
  core::Snapshot snapshot() const;

 private:
  codec::Response exchange(const core::Command& command) const;

  config::Loaded loaded_;
};

}  // namespace efm::ctl
