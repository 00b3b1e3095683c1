#include "config/properties/assignments.h"

#include <fmt/core.h>

#include <optional>

#include "config/properties/odd_values.h"
#include "config/properties/properties.h"
#include "config/syntax/text.h"
#include "core/base/text.h"

namespace efm::config {
namespace {

// Whether the DBA has asked for something that will not happen, and has not merely kept a line of EFM's template.
bool is_loss_to_know_of(const Entry& retired) {
  const std::string& key = retired.key;
  if (key == "ping.server.command" || key == "pingServerCommand") {
    return !contains(retired.value, "ping");
  }
  if (key == "standby.restart.delay" || key == "release.vip.pre.wait" || key == "release.vip.post.wait") {
    return retired.value != "0";
  }
  return key == "jdbc.properties";
}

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
    take_retired();
    for (const auto& [key, entry] : pending_) {
      warn_of_unknown(entry);
    }
    settle_odd_values(assignments_, file_, diagnostics_);
    sum_up_harmless();
    return std::move(assignments_);
  }

 private:
  void warn(const Entry& entry, std::string message) { diagnostics_.warn({file_, entry.line}, std::move(message)); }

  void keep_last_of_each(const std::vector<Entry>& entries) {
    for (const Entry& entry : entries) {
      if (const auto earlier = pending_.find(entry.key);
          earlier != pending_.end() && earlier->second.value == entry.value) {
        repeated_.push_back(in_quotes(entry.key));
      } else if (earlier != pending_.end()) {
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
    const bool is_on = guess_boolean(ssl->value).value_or(true);
    if (to_lower(ssl->value) != (is_on ? "true" : "false")) {
      warn(*ssl, fmt::format("jdbc.ssl: {} is neither true nor false, and is read as {}. Set jdbc.sslmode instead.",
                             in_quotes(ssl->value), is_on));
    }
    const std::optional<Entry> mode = take("jdbc.ssl.mode");
    if (mode && is_on) {
      without_effect_.push_back(ssl->key);
      pending_[mode->key] = *mode;
      return;
    }
    if (mode) {
      without_effect_.push_back(mode->key);
    }
    ssl->value = is_on ? "verify-ca" : "disable";
    pending_[ssl->key] = *ssl;
  }

  void take_property(const Property& property) {
    std::optional<Entry> chosen = take(property.name);
    for (const std::string_view old_name : property.old_names) {
      const std::optional<Entry> old = take(old_name);
      if (old && chosen) {
        warn(*old, fmt::format("{} is ignored, because line {} sets its successor {}. Remove the line.", old_name,
                               chosen->line, chosen->key));
      } else if (old) {
        renamed_.push_back(fmt::format("{} as {}", old_name, property.name));
        chosen = old;
      }
    }
    if (chosen) {
      assignments_.emplace(property.name, *chosen);
    }
  }

  void take_retired() {
    for (const RetiredProperty& retired : retired_properties()) {
      const std::optional<Entry> entry = take(retired.name);
      if (entry && is_loss_to_know_of(*entry)) {
        warn(*entry, fmt::format("{} does not apply: {}. Remove the line.", entry->key, retired.reason));
      } else if (entry) {
        without_effect_.push_back(entry->key);
      }
    }
    const auto encryption = assignments_.find("encrypt.agent.messages");
    if (encryption != assignments_.end() && to_lower(encryption->second.value) == "false") {
      without_effect_.emplace_back("encrypt.agent.messages (agents always use TLS)");
      assignments_.erase(encryption);
    }
  }

  // An ordinary file of EFM's has dozens of these, which would bury the warnings that matter.
  void sum_up_harmless() {
    std::string lists;
    for (const auto& [title, names] :
         {std::pair{"No effect here", &without_effect_}, std::pair{"Read under today's names", &renamed_},
          std::pair{"Set twice to the same value", &repeated_}}) {
      if (!names->empty()) {
        lists += fmt::format(" {}: {}.", title, join(*names, ", "));
      }
    }
    if (!lists.empty()) {
      diagnostics_.warn({file_}, "some lines are harmless, and efmctl upgrade-conf tidies them." + lists);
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
  std::vector<std::string> without_effect_;
  std::vector<std::string> renamed_;
  std::vector<std::string> repeated_;
};

}  // namespace

Assignments resolve_entries(const std::vector<Entry>& entries, const std::filesystem::path& file,
                            Diagnostics& diagnostics) {
  return Resolver{file, diagnostics}.resolve(entries);
}

}  // namespace efm::config
