#include "config/secrets/cipher.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <unistd.h>

#include <memory>
#include <span>
#include <stdexcept>
#include <vector>

#include "config/syntax/text.h"
#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/files/files.h"

namespace efm::config {
namespace {

using Bytes = std::vector<unsigned char>;
using ByteView = std::span<const unsigned char>;

constexpr std::string_view format_prefix = "v1:";
constexpr std::size_t key_bytes = 32;
constexpr std::size_t nonce_bytes = 12;
constexpr std::size_t tag_bytes = 16;

void expect_success(int result) {
  if (result != 1) {
    throw std::runtime_error("OpenSSL cannot provide AES-256-GCM or random bytes. Check its configuration.");
  }
}

Bytes random_bytes(std::size_t count) {
  Bytes bytes(count);
  expect_success(RAND_bytes(bytes.data(), static_cast<int>(count)));
  return bytes;
}

std::string to_versioned_text(ByteView bytes) {
  std::string text{format_prefix};
  for (const unsigned char byte : bytes) {
    text += fmt::format("{:02x}", byte);
  }
  return text;
}

bool is_hexadecimal(std::string_view text) {
  return text.size() % 2 == 0 && text.find_first_not_of("0123456789abcdefABCDEF") == std::string_view::npos;
}

// Empty if `text` has another form.
Bytes from_versioned_text(std::string_view text) {
  Bytes bytes;
  if (text.starts_with(format_prefix) && is_hexadecimal(text.substr(format_prefix.size()))) {
    for (std::size_t i = format_prefix.size(); i < text.size(); i += 2) {
      bytes.push_back(static_cast<unsigned char>(OPENSSL_hexchar2int(text[i]) * 16 + OPENSSL_hexchar2int(text[i + 1])));
    }
  }
  return bytes;
}

Bytes read_key(const std::filesystem::path& key_file) {
  Bytes key;
  try {
    key = from_versioned_text(trim_blanks(host::read_file(key_file)));
  } catch (const std::system_error& error) {
    throw std::runtime_error(fmt::format(
        "cannot read the key file {}: {}. Copy it from the node where efmctl encrypt ran, and let the agent's user "
        "read it.",
        key_file.string(), error.code().message()));
  }
  if (key.size() != key_bytes) {
    throw std::runtime_error(fmt::format(
        "{} is not a key file of efmctl encrypt. Restore it, or correct db.password.key.file.", key_file.string()));
  }
  return key;
}

class Gcm {
 public:
  enum class Direction { decrypt = 0, encrypt = 1 };

  Gcm(Direction direction, const Bytes& key, ByteView nonce) {
    expect_success(context_ ? 1 : 0);
    expect_success(EVP_CipherInit_ex(context_.get(), EVP_aes_256_gcm(), nullptr, key.data(), nonce.data(),
                                     static_cast<int>(direction)));
  }

  Bytes transform(ByteView input) {
    Bytes output(input.size());
    int written = 0;
    expect_success(
        EVP_CipherUpdate(context_.get(), output.data(), &written, input.data(), static_cast<int>(input.size())));
    return output;
  }

  Bytes finish_with_tag() {
    Bytes tag(tag_bytes);
    expect_success(finish());
    expect_success(EVP_CIPHER_CTX_ctrl(context_.get(), EVP_CTRL_GCM_GET_TAG, tag_bytes, tag.data()));
    return tag;
  }

  bool finish_and_verify(ByteView expected) {
    Bytes tag(expected.begin(), expected.end());
    expect_success(EVP_CIPHER_CTX_ctrl(context_.get(), EVP_CTRL_GCM_SET_TAG, tag_bytes, tag.data()));
    return finish() == 1;
  }

 private:
  int finish() {
    unsigned char nothing = 0;  // GCM has no padding to write.
    int written = 0;
    return EVP_CipherFinal_ex(context_.get(), &nothing, &written);
  }

  std::unique_ptr<EVP_CIPHER_CTX, decltype(&EVP_CIPHER_CTX_free)> context_{EVP_CIPHER_CTX_new(), EVP_CIPHER_CTX_free};
};

}  // namespace

bool create_key_file(const std::filesystem::path& key_file, const std::optional<host::Account>& owner) {
  const std::string text = to_versioned_text(random_bytes(key_bytes)) + '\n';
  const host::Descriptor file{open(key_file.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600)};
  if (!file && errno == EEXIST) {
    return false;
  }
  if (!file) {
    host::throw_errno("cannot create the key file {}", key_file.string());
  }
  const bool has_owner = !owner || !host::is_root() || fchown(file.get(), owner->uid, owner->gid) == 0;
  if (!has_owner || !host::write_all(file.get(), text) || fsync(file.get()) != 0) {
    const int code = errno;
    unlink(key_file.c_str());
    throw std::system_error(code, std::generic_category(), "cannot write the key file " + key_file.string());
  }
  host::sync_directory(key_file.parent_path());
  return true;
}

std::string encrypt(std::string_view secret, const std::filesystem::path& key_file) {
  Bytes sealed = random_bytes(nonce_bytes);
  Gcm gcm{Gcm::Direction::encrypt, read_key(key_file), sealed};
  for (const Bytes& part : {gcm.transform(Bytes(secret.begin(), secret.end())), gcm.finish_with_tag()}) {
    sealed.insert(sealed.end(), part.begin(), part.end());
  }
  return to_versioned_text(sealed);
}

std::string decrypt(std::string_view ciphertext, const std::filesystem::path& key_file) {
  if (const auto fault = ciphertext_fault(ciphertext)) {
    throw std::runtime_error(*fault);
  }
  const Bytes bytes = from_versioned_text(ciphertext);
  const ByteView sealed{bytes};
  Gcm gcm{Gcm::Direction::decrypt, read_key(key_file), sealed.first(nonce_bytes)};
  const Bytes secret = gcm.transform(sealed.subspan(nonce_bytes, sealed.size() - nonce_bytes - tag_bytes));
  if (!gcm.finish_and_verify(sealed.last(tag_bytes))) {
    throw std::runtime_error(
        fmt::format("it was altered, or made with another key than {}. Copy the key file from the node where efmctl "
                    "encrypt ran, or run efmctl encrypt here.",
                    key_file.string()));
  }
  return {secret.begin(), secret.end()};
}

std::optional<std::string> ciphertext_fault(std::string_view text) {
  if (from_versioned_text(text).size() >= nonce_bytes + tag_bytes) {
    return std::nullopt;
  }
  if (!text.empty() && is_hexadecimal(text)) {
    return "it is EFM's own ciphertext, whose algorithm is not published. Run efmctl encrypt and put its output in "
           "its place, or use db.passfile.";
  }
  return "it is not the whole output of efmctl encrypt. Run efmctl encrypt and put its output in its place.";
}

}  // namespace efm::config
