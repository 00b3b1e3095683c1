// A node's certificate, its key and the CA that it trusts.
#pragma once

#include <filesystem>
#include <memory>

#include "core/types.h"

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
  WallTime expiry;  // The earliest of the whole chain.
};

// Reads the files and checks that peers would accept them from the node `name`. Blocks on the disk.
// Throws std::runtime_error with the file, the cause and the remedy.
TlsCredentials load_tls(const TlsFiles& files, const NodeName& name);

}  // namespace efm::mesh
