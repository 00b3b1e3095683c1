// Secrets in the properties file: AES-256-GCM under a key that lives in a file of its own.
// A ciphertext is "v1:" and the hexadecimal nonce, data and tag. A key file is "v1:" and the hexadecimal key.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <string_view>

#include "host/process/account.h"

namespace efm::config {

// Writes a random key that only `owner` can read. False if the file exists, which is then left alone.
bool create_key_file(const std::filesystem::path& key_file, const std::optional<host::Account>& owner = {});

// These two throw std::runtime_error with the cause and the remedy.
std::string encrypt(std::string_view secret, const std::filesystem::path& key_file);
std::string decrypt(std::string_view ciphertext, const std::filesystem::path& key_file);

// Why `text` cannot be a ciphertext of ours, and what to do about it. It never repeats the text.
std::optional<std::string> ciphertext_fault(std::string_view text);

}  // namespace efm::config
