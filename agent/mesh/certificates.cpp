#include "mesh/certificates.h"

#include <fmt/core.h>
#include <openssl/bn.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include <algorithm>
#include <stdexcept>

#include "host/files/files.h"
#include "host/loop/clock.h"
#include "host/random.h"
#include "host/text.h"
#include "mesh/node_name.h"
#include "mesh/x509.h"

namespace efm::mesh {
namespace {

namespace fs = std::filesystem;

// Long, because a certificate that expires unnoticed takes its node out of the cluster.
constexpr int authority_lifetime_days = 20 * 365;
constexpr int node_lifetime_days = 10 * 365;
// For hosts whose clock is behind the issuer's.
constexpr long backdating_seconds = 3600;

constexpr int serial_number_bits = 127;
constexpr std::size_t max_common_name_size = 64;
constexpr const char* authority_stem = "ca";

struct KeyPair {
  Certificate certificate;
  PrivateKey key;
};

KeyPair draft_certificate(const std::string& common_name, int lifetime_days) {
  KeyPair pair{Certificate(X509_new()), PrivateKey(EVP_PKEY_Q_keygen(nullptr, nullptr, "EC", "P-256"))};
  X509* certificate = pair.certificate.get();
  const Owned<BIGNUM, BN_free> serial(BN_new());
  const auto* name = reinterpret_cast<const unsigned char*>(common_name.c_str());
  require_openssl(
      certificate != nullptr && pair.key && serial && X509_set_version(certificate, X509_VERSION_3) == 1 &&
          BN_rand(serial.get(), serial_number_bits, BN_RAND_TOP_ONE, BN_RAND_BOTTOM_ANY) == 1 &&
          BN_to_ASN1_INTEGER(serial.get(), X509_get_serialNumber(certificate)) != nullptr &&
          X509_time_adj_ex(X509_getm_notBefore(certificate), 0, -backdating_seconds, nullptr) != nullptr &&
          X509_time_adj_ex(X509_getm_notAfter(certificate), lifetime_days, 0, nullptr) != nullptr &&
          X509_NAME_add_entry_by_txt(X509_get_subject_name(certificate), "CN", MBSTRING_UTF8, name, -1, -1, 0) == 1 &&
          X509_set_pubkey(certificate, pair.key.get()) == 1,
      "cannot make a certificate for " + common_name);
  return pair;
}

struct Extension {
  int id;
  std::string value;
};

void sign_certificate(X509& certificate, const KeyPair& issuer, const std::vector<Extension>& extensions) {
  X509V3_CTX context{};
  X509V3_set_ctx(&context, issuer.certificate.get(), &certificate, nullptr, nullptr, 0);
  for (const auto& [id, value] : extensions) {
    const Owned<X509_EXTENSION, X509_EXTENSION_free> made(X509V3_EXT_conf_nid(nullptr, &context, id, value.c_str()));
    require_openssl(made && X509_add_ext(&certificate, made.get(), -1) == 1, "cannot put in a certificate: " + value);
  }
  // With no digest named, OpenSSL picks the one that suits the issuer's key.
  require_openssl(X509_set_issuer_name(&certificate, X509_get_subject_name(issuer.certificate.get())) == 1 &&
                      X509_sign(&certificate, issuer.key.get(), nullptr) > 0,
                  "cannot sign a certificate");
}

KeyPair make_authority() {
  // A name of its own makes another cluster's certificate fail as "unknown CA" and not as a bad signature.
  KeyPair authority = draft_certificate(fmt::format("EFM CA {:016x}", host::random_u64()), authority_lifetime_days);
  sign_certificate(*authority.certificate, authority,
                   {{NID_basic_constraints, "critical,CA:TRUE,pathlen:0"},
                    {NID_key_usage, "critical,keyCertSign,cRLSign"},
                    {NID_subject_key_identifier, "hash"}});
  return authority;
}

KeyPair make_node_pair(const std::string& address, const KeyPair& authority) {
  KeyPair node = draft_certificate(address.substr(0, max_common_name_size), node_lifetime_days);
  sign_certificate(*node.certificate, authority,
                   {{NID_basic_constraints, "critical,CA:FALSE"},
                    {NID_key_usage, "critical,digitalSignature"},
                    {NID_ext_key_usage, "serverAuth,clientAuth"},
                    {NID_subject_key_identifier, "hash"},
                    {NID_authority_key_identifier, "keyid,issuer"},
                    {NID_subject_alt_name, (is_ip_address(address) ? "IP:" : "DNS:") + address}});
  return node;
}

struct PairFiles {
  PairFiles(const fs::path& dir, const std::string& stem)
      : certificate(dir / (stem + ".crt")), key(dir / (stem + ".key")) {}

  fs::path certificate;
  fs::path key;
};

KeyPair read_authority(const PairFiles& files) {
  if (!fs::exists(files.certificate) || !fs::exists(files.key)) {
    throw std::runtime_error(
        fmt::format("only one of {} and {} exists. Bring the other one back, or use an empty folder to start a new CA",
                    files.certificate.string(), files.key.string()));
  }
  KeyPair authority{std::move(read_certificates(files.certificate).front()), read_private_key(files.key)};
  if (X509_check_private_key(authority.certificate.get(), authority.key.get()) != 1) {
    throw std::runtime_error(fmt::format("{}: is not the key of {}. Use the pair that was made together",
                                         files.key.string(), files.certificate.string()));
  }
  if (X509_check_ca(authority.certificate.get()) == 0 || expiry_of(*authority.certificate).at <= host::wall_now()) {
    throw std::runtime_error(fmt::format("{}: has expired or is not a CA's. Use an empty folder to start a new CA",
                                         files.certificate.string()));
  }
  return authority;
}

std::string_view text_of(BIO& memory) {
  char* data = nullptr;
  const auto size = static_cast<std::size_t>(BIO_get_mem_data(&memory, &data));
  return {data, size};
}

NodeCertificate encode_pair(const KeyPair& pair) {
  const Owned<BIO, BIO_free> certificate(BIO_new(BIO_s_mem()));
  const Owned<BIO, BIO_free> key(BIO_new(BIO_s_secmem()));
  require_openssl(certificate && key && PEM_write_bio_X509(certificate.get(), pair.certificate.get()) == 1 &&
                      PEM_write_bio_PrivateKey(key.get(), pair.key.get(), nullptr, nullptr, 0, nullptr, nullptr) == 1,
                  "cannot encode a certificate");
  return {std::string{text_of(*certificate)}, std::string{text_of(*key)}};
}

void write_pair(const KeyPair& pair, const PairFiles& files, std::vector<fs::path>& written) {
  const NodeCertificate encoded = encode_pair(pair);
  host::write_file_durably(files.key, encoded.key, {.mode = 0600});
  host::write_file_durably(files.certificate, encoded.certificate, {.mode = 0644});
  written.insert(written.end(), {files.certificate, files.key});
}

void check_certifiable(const std::string& address) {
  if (!is_node_name(address)) {
    throw std::runtime_error(
        fmt::format("'{}' is neither an IP address nor a host name. Give each node's address without port or brackets",
                    host::one_line(address)));
  }
  if (address == authority_stem) {
    throw std::runtime_error("a node called 'ca' would overwrite the CA's files. Use its full host name");
  }
}

}  // namespace

std::vector<fs::path> make_certificates(const fs::path& dir, const std::vector<std::string>& addresses) {
  for (const std::string& address : addresses) {
    check_certifiable(address);
  }
  host::make_directories(dir, {.mode = 0755});

  std::vector<fs::path> written;
  const PairFiles authority_files(dir, authority_stem);
  if (!fs::exists(authority_files.certificate) && !fs::exists(authority_files.key)) {
    write_pair(make_authority(), authority_files, written);
  }
  const KeyPair authority = read_authority(authority_files);
  for (const std::string& address : addresses) {
    write_pair(make_node_pair(address, authority), PairFiles(dir, address), written);
  }
  return written;
}

NodeCertificate issue_certificate(const fs::path& dir, const std::string& address, const fs::path& trusted) {
  check_certifiable(address);
  const KeyPair authority = read_authority(PairFiles(dir, authority_stem));
  const auto is_authority = [&](const Certificate& each) {
    return X509_cmp(each.get(), authority.certificate.get()) == 0;
  };
  if (std::ranges::none_of(read_certificates(trusted), is_authority)) {
    throw std::runtime_error(fmt::format("the CA in {} is none of those in {}. Use the folder of this cluster's CA",
                                         dir.string(), trusted.string()));
  }
  return encode_pair(make_node_pair(address, authority));
}

}  // namespace efm::mesh
