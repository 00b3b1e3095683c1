// Owning pointers for OpenSSL's objects, and reading them from PEM files.
#pragma once

#include <openssl/evp.h>
#include <openssl/x509.h>

#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "core/base/types.h"
#include "mesh/expiry.h"

namespace efm::mesh {

template <auto release>
struct Releaser {
  template <typename T>
  void operator()(T* object) const {
    release(object);
  }
};

template <typename T, auto release>
using Owned = std::unique_ptr<T, Releaser<release>>;

using Certificate = Owned<X509, X509_free>;
using PrivateKey = Owned<EVP_PKEY, EVP_PKEY_free>;

// Throws std::runtime_error with `failure` and OpenSSL's reason, unless `succeeded`.
void require_openssl(bool succeeded, const std::string& failure);

// These two throw std::runtime_error, also if the file holds nothing of the kind.
std::vector<Certificate> read_certificates(const std::filesystem::path& file);
PrivateKey read_private_key(const std::filesystem::path& file);

// A certificate, then its intermediates, and its key.
struct Identity {
  std::vector<Certificate> chain;
  PrivateKey key;
};

// Throws std::runtime_error, also if the two do not belong together.
Identity read_identity(const std::filesystem::path& certificate, const std::filesystem::path& key);

Expiry expiry_of(const X509& certificate);
Expiry earliest_expiry(const std::vector<Certificate>& chain);

// SHA-256, in bytes.
std::string fingerprint_of(const X509& certificate);
std::string fingerprint_of(const std::vector<Certificate>& chain);

// Whether a subject alternative name is exactly `name`. A wildcard would let one node speak as another.
bool certifies(X509& certificate, const NodeName& name);

}  // namespace efm::mesh
