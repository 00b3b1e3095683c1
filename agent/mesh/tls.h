// A node's certificate, its key and the CA that it trusts.
#pragma once

#include <filesystem>
#include <memory>
#include <set>
#include <string>

#include "core/base/types.h"
#include "mesh/expiry.h"

struct ssl_ctx_st;

namespace efm::mesh {

struct TlsFiles {
  std::filesystem::path ca;           // tls.ca.file
  std::filesystem::path certificate;  // tls.cert.file: the node's own, then any intermediates
  std::filesystem::path key;          // tls.key.file
};

// Never changes once loaded, so copies may pass between threads.
struct TlsCredentials {
  std::shared_ptr<ssl_ctx_st> context;
  WallTime expiry;       // The earliest of the whole chain, from the node's certificate to its CA's,
  std::string expiring;  // and whose it is.

  // Fingerprints.
  std::string presented;              // Of all that is in tls.cert.file.
  std::string anchor;                 // Of the CA in tls.ca.file that vouches for it.
  std::set<std::string> authorities;  // Of each CA that is trusted.

  Expiry end() const { return {expiry, expiring}; }
};

// Reads the files and checks that peers would accept them from the node `name`. Blocks on the disk.
// Throws std::runtime_error with the file, the cause and the remedy.
TlsCredentials load_tls(const TlsFiles& files, const NodeName& name);

// Presents what `credentials` presents, and trusts the CAs of both.
TlsCredentials also_trusting(const TlsCredentials& credentials, const TlsCredentials& other);

bool are_same(const TlsCredentials& one, const TlsCredentials& other);

}  // namespace efm::mesh
