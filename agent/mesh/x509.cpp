#include "mesh/x509.h"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <array>
#include <ctime>
#include <stdexcept>
#include <system_error>

#include "host/files/files.h"
#include "mesh/node_name.h"

namespace efm::mesh {
namespace {

constexpr int max_subject_size = 256;

Owned<BIO, BIO_free> open_pem(const std::filesystem::path& file) {
  std::string text;
  try {
    text = host::read_file(file);
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(fmt::format(
        "{}. Check the path and that this user may read it; efmctl make-certs makes such files", error.what()));
  }
  ERR_clear_error();
  Owned<BIO, BIO_free> pem(BIO_new(BIO_s_secmem()));
  const int size = static_cast<int>(text.size());
  require_openssl(pem && BIO_write(pem.get(), text.data(), size) == size, "cannot buffer " + file.string());
  OPENSSL_cleanse(text.data(), text.size());
  return pem;
}

// Without it, OpenSSL would ask on the terminal.
int give_no_passphrase(char*, int, int, void*) {
  return -1;
}

}  // namespace

void require_openssl(bool succeeded, const std::string& failure) {
  if (!succeeded) {
    const char* reason = ERR_reason_error_string(ERR_peek_last_error());
    ERR_clear_error();
    throw std::runtime_error(fmt::format("{} (OpenSSL: {})", failure, reason != nullptr ? reason : "no reason given"));
  }
}

std::vector<Certificate> read_certificates(const std::filesystem::path& file) {
  const auto pem = open_pem(file);
  std::vector<Certificate> certificates;
  while (X509* certificate = PEM_read_bio_X509(pem.get(), nullptr, give_no_passphrase, nullptr)) {
    certificates.emplace_back(certificate);
  }
  const bool reached_end = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
  require_openssl(reached_end, fmt::format("{}: a certificate is damaged. Copy the file again", file.string()));
  ERR_clear_error();
  if (certificates.empty()) {
    throw std::runtime_error(fmt::format(
        "{}: holds no certificate. It must be in PEM form, with a line -----BEGIN CERTIFICATE-----", file.string()));
  }
  return certificates;
}

PrivateKey read_private_key(const std::filesystem::path& file) {
  PrivateKey key(PEM_read_bio_PrivateKey(open_pem(file).get(), nullptr, give_no_passphrase, nullptr));
  ERR_clear_error();
  if (!key) {
    throw std::runtime_error(
        fmt::format("{}: holds no usable private key. It must be in PEM form and have no passphrase", file.string()));
  }
  return key;
}

Identity read_identity(const std::filesystem::path& certificate, const std::filesystem::path& key) {
  Identity identity{read_certificates(certificate), read_private_key(key)};
  if (X509_check_private_key(identity.chain.front().get(), identity.key.get()) != 1) {
    ERR_clear_error();
    throw std::runtime_error(
        fmt::format("{}: is not the key of the first certificate in {}. Use the pair that was made together",
                    key.string(), certificate.string()));
  }
  return identity;
}

Expiry expiry_of(const X509& certificate) {
  std::tm utc{};
  require_openssl(ASN1_TIME_to_tm(X509_get0_notAfter(&certificate), &utc) == 1, "a certificate's expiry is unreadable");
  std::array<char, max_subject_size> subject{};
  X509_NAME_oneline(X509_get_subject_name(&certificate), subject.data(), subject.size());
  return {WallTime{std::chrono::seconds(::timegm(&utc))}, subject.front() == '/' ? &subject[1] : "without a subject"};
}

Expiry earliest_expiry(const std::vector<Certificate>& chain) {
  Expiry earliest;
  for (const Certificate& certificate : chain) {
    earliest = std::min(earliest, expiry_of(*certificate));
  }
  return earliest;
}

std::string fingerprint_of(const X509& certificate) {
  std::array<unsigned char, EVP_MAX_MD_SIZE> digest{};
  unsigned size = 0;
  require_openssl(X509_digest(&certificate, EVP_sha256(), digest.data(), &size) == 1, "cannot digest a certificate");
  return {digest.begin(), digest.begin() + size};
}

std::string fingerprint_of(const std::vector<Certificate>& chain) {
  std::string joined;
  for (const Certificate& certificate : chain) {
    joined += fingerprint_of(*certificate);
  }
  return joined;
}

bool certifies(X509& certificate, const NodeName& name) {
  if (is_ip_address(name)) {
    return X509_check_ip_asc(&certificate, name.c_str(), 0) == 1;
  }
  constexpr unsigned exact = X509_CHECK_FLAG_NO_WILDCARDS | X509_CHECK_FLAG_NEVER_CHECK_SUBJECT;
  return is_node_name(name) && X509_check_host(&certificate, name.data(), name.size(), exact, nullptr) == 1;
}

}  // namespace efm::mesh
