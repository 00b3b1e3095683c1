#include "config/secrets/password.h"

#include <fmt/core.h>

#include <stdexcept>

#include "config/secrets/cipher.h"
#include "host/files/files.h"
#include "host/process/process.h"

namespace efm::config {
namespace {

// Spaces may belong to a secret.
std::string first_line(const std::string& text) {
  return text.substr(0, text.find_first_of("\r\n"));
}

std::string decrypt_from(std::string_view source, std::string_view ciphertext, const Settings& settings) {
  try {
    return decrypt(ciphertext, settings.password_key_file());
  } catch (const std::runtime_error& error) {
    throw std::runtime_error(fmt::format("cannot decrypt {}: {}", source, error.what()));
  }
}

// The loader has warned that a value in a foreign form is not used.
std::optional<std::string> decrypt_property(std::string_view name, std::string_view value, const Settings& settings) {
  if (ciphertext_fault(value)) {
    return std::nullopt;
  }
  return decrypt_from(name, value, settings);
}

std::string run_password_script(std::string_view name, const CommandLine& script, const Settings& settings,
                                const host::Deadline& deadline) {
  const PasswordSettings& password = settings.database.password;
  while (true) {
    host::ProcessResult result = host::run({.arguments = script}, deadline.within(settings.scripts.timeout));
    if (std::string printed = first_line(result.output); result.succeeded() && !printed.empty()) {
      return password.script_prints_ciphertext ? decrypt_from(fmt::format("what {} printed", name), printed, settings)
                                               : printed;
    }
    if (deadline.remaining() <= password.script_retry || !deadline.sleep(password.script_retry)) {
      // A script that fails may have printed the password all the same, on either stream.
      result.output.clear();
      if (result.ending != host::Ending::not_started) {
        result.errors.clear();
      }
      throw std::runtime_error(fmt::format("{} gave no password: {}. Try it as the agent's user.", name,
                                           result.succeeded() ? "it printed nothing" : result.describe()));
    }
  }
}

}  // namespace

std::optional<std::string> database_password(const Settings& settings, const host::Deadline& deadline) {
  const PasswordSettings& password = settings.database.password;
  if (password.script.empty()) {
    return decrypt_property("db.password.encrypted", password.encrypted, settings);
  }
  return run_password_script("script.db.password", password.script, settings, deadline);
}

std::optional<std::string> pgbouncer_password(const Settings& settings, const host::Deadline& deadline) {
  const PgbouncerSettings& pgbouncer = settings.pgbouncer;
  if (!pgbouncer.password_script.empty()) {
    return run_password_script("script.pgbouncer.password", pgbouncer.password_script, settings, deadline);
  }
  if (pgbouncer.password_encrypted.empty() && pgbouncer.user == settings.database.user) {
    return database_password(settings, deadline);
  }
  return decrypt_property("pgbouncer.password.encrypted", pgbouncer.password_encrypted, settings);
}

std::optional<std::string> smtp_password(const Settings& settings) {
  return decrypt_property("smtp.password.encrypted", settings.notification.mail.password_encrypted, settings);
}

std::optional<std::string> webhook_secret(const Settings& settings) {
  const WebhookSettings& webhooks = settings.notification.webhooks;
  if (webhooks.secret_file.empty()) {
    return decrypt_property("webhook.secret.encrypted", webhooks.secret_encrypted, settings);
  }
  std::string secret = first_line(host::read_file(webhooks.secret_file));
  if (secret.empty()) {
    throw std::runtime_error(fmt::format("webhook.secret.file {} is empty. Put the secret on its first line.",
                                         webhooks.secret_file.string()));
  }
  return secret;
}

}  // namespace efm::config
