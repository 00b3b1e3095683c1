#include "config/secrets/base64.h"

#include <openssl/evp.h>

namespace efm::config {

std::string to_base64(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4 + 1, '\0');
  EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()), reinterpret_cast<const unsigned char*>(bytes.data()),
                  static_cast<int>(bytes.size()));
  text.pop_back();  // The null that OpenSSL ends it with.
  return text;
}

std::string from_base64(std::string_view digits) {
  std::string bytes;
  std::size_t bits = 0;
  unsigned count = 0;
  for (const char digit : digits) {
    bits = (bits << 6U) | base64_digits.find(digit);
    count += 6;
    if (count >= 8) {
      count -= 8;
      bytes += static_cast<char>((bits >> count) & 0xFFU);
    }
  }
  return bytes;
}

}  // namespace efm::config
