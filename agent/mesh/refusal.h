// Why a connection was turned down, in words for the log.
#pragma once

#include <optional>
#include <string>

#include "mesh/wire.h"

namespace efm::mesh {

struct Refusal {
  enum class By { us, peer };

  By by = By::us;
  std::string why;
};

// One bounded line, whatever the peer sent.
std::string describe(const Refusal& refusal, const std::string& who);

// From OpenSSL's error code and its verdict on the peer's certificate.
Refusal explain_tls_failure(unsigned long error, long verify_result);

// Why two nodes that say these hellos can never work together. The words suit the logs of both.
std::optional<std::string> find_mismatch(const Hello& ours, const Hello& theirs);

}  // namespace efm::mesh
