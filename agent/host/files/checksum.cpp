#include "host/files/checksum.h"

#include <zlib.h>

namespace efm::host {

std::uint32_t checksum(std::string_view bytes, std::uint32_t previous) {
  // zlib takes a null pointer as a request to start over.
  if (bytes.empty()) {
    return previous;
  }
  return static_cast<std::uint32_t>(::crc32_z(previous, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()));
}

}  // namespace efm::host
