#include "config/properties/assignments.h"

#include <fmt/core.h>

#include <optional>
#include <stdexcept>

#include "config/properties/properties.h"
#include "config/syntax/text.h"
#include "config/syntax/values.h"

namespace efm::config {
namespace {

class Resolver {
 public:
  Resolver(std::filesystem::path file, Diagnostics& diagnostics) : file_(std::move(file)), diagnostics_(diagnostics) {}

  Assignments resolve(const std::vector<Entry>& entries) {
    keep_last_of_each(entries);
    merge_ssl_switch();
    Settings unused;
    for (const Property& property : properties_of(unused)) {
      take_property(property);
    }
    for (const RetiredProperty& retired : retired_properties()) {
      if (const auto entry = take(retired.name)) {
        warn(*entry, fmt::format("{} does not apply: {}. Remove the line.", entry->key, retired.reason));
      }
    }
    for (const auto& [key, entry] : pending_) {
      warn_of_unknown(entry);
    }
    return std::move(assignments_);
  }

 private:
  void warn(const Entry& entry, std::string message) { diagnostics_.warn({file_, entry.line}, std::move(message)); }

  void keep_last_of_each(const std::vector<Entry>& entries) {
    for (const Entry& entry : entries) {
      if (const auto earlier = pending_.find(entry.key); earlier != pending_.end()) {
        warn(entry, fmt::format("{} is a duplicate of line {}; the last one wins. Remove one of the two.",
                                in_quotes(entry.key), earlier->second.line));
      }
      pending_[entry.key] = entry;
    }
  }

  // Gives nothing for a blank value, which is the same as no line.
  std::optional<Entry> take(std::string_view key) {
    known_keys_.emplace_back(key);
    const auto node = pending_.extract(std::string{key});
    return node.empty() || node.mapped().value.empty() ? std::nullopt : std::optional{node.mapped()};
  }

  // Older versions of EFM have a switch, jdbc.ssl, and heed jdbc.ssl.mode only while it is on.
  void merge_ssl_switch() {
    std::optional<Entry> ssl = take("jdbc.ssl");
    if (!ssl) {
      return;
    }
    try {
      const bool is_on = parse_boolean(ssl->value);
      const std::optional<Entry> mode = take("jdbc.ssl.mode");
      if (mode && is_on) {
        warn(*ssl, "jdbc.ssl and jdbc.ssl.mode are now one property. Set jdbc.sslmode instead.");
        pending_[mode->key] = *mode;
        return;
      }
      if (mode) {
        warn(*mode, "jdbc.ssl.mode does not apply while jdbc.ssl is false. Set jdbc.sslmode instead of both.");
      }
      ssl->value = is_on ? "verify-ca" : "disable";
      pending_[ssl->key] = *ssl;
    } catch (const std::invalid_argument& error) {
      diagnostics_.error({file_, ssl->line}, fmt::format("jdbc.ssl: {}", error.what()));
    }
  }

  void take_property(const Property& property) {
    std::optional<Entry> chosen = take(property.name);
    for (const std::string_view old_name : property.old_names) {
      const std::optional<Entry> old = take(old_name);
      if (old && chosen) {
        warn(*old, fmt::format("{} is ignored, because line {} sets its successor {}. Remove the line.", old_name,
                               chosen->line, chosen->key));
      } else if (old) {
        warn(*old,
             fmt::format("{} is read as {}, its name today. efmctl upgrade-conf renames it.", old_name, property.name));
        chosen = old;
      }
    }
    if (chosen) {
      assignments_.emplace(property.name, *chosen);
    }
  }

  void warn_of_unknown(const Entry& entry) {
    const auto nearest = nearest_word(entry.key, known_keys_);
    const std::string remedy = nearest ? fmt::format("Did you mean {}?", *nearest) : "Remove it, or begin it with #.";
    warn(entry, fmt::format("unknown property {}; the line is ignored. {}", in_quotes(entry.key), remedy));
  }

  std::filesystem::path file_;
  Diagnostics& diagnostics_;
  std::map<std::string, Entry> pending_;
  std::vector<std::string> known_keys_;
  Assignments assignments_;
};

}  // namespace

Assignments resolve_entries(const std::vector<Entry>& entries, const std::filesystem::path& file,
                            Diagnostics& diagnostics) {
  return Resolver{file, diagnostics}.resolve(entries);
}

}  // namespace efm::config
