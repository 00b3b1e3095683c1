#include "config/properties/odd_values.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <stdexcept>

#include "config/properties/properties.h"
#include "config/syntax/text.h"
#include "core/base/text.h"

namespace efm::config {
namespace {

struct EfmSwitch {
  std::string_view name;
  std::optional<bool> protects;  // The value that an odd one is always read as, if the other can cost data or safety.
};

constexpr auto efm_switches = std::to_array<EfmSwitch>({
    {"auto.allow.hosts", false},
    {"auto.basebackup", false},
    {"auto.failover"},
    {"auto.reconfigure"},
    {"auto.rewind", false},
    {"check.vip.before.promotion", true},
    {"custom.monitor.safe.mode"},
    {"detach.on.agent.failure"},
    {"enable.stop.cluster"},
    {"encrypt.agent.messages", true},
    {"file.log.enabled"},
    {"is.witness"},
    {"pgpool.enable"},
    {"primary.shutdown.as.failure"},
    {"promotable"},
    {"reconfigure.num.sync", false},
    {"reconfigure.sync.primary", false},
    {"script.db.password.encrypted"},
    {"stable.nodes.file"},
    {"stop.failed.primary", true},
    {"stop.isolated.primary", true},
    {"syslog.enabled"},
    {"use.replay.tiebreaker"},
    {"virtual.ip.single"},
});

class OddValues {
 public:
  OddValues(Assignments& assignments, std::filesystem::path file, Diagnostics& diagnostics)
      : assignments_(assignments), file_(std::move(file)), diagnostics_(diagnostics) {}

  void settle() {
    std::ranges::for_each(efm_switches, [this](const EfmSwitch& each) { settle_switch(each); });
    settle_mail_addresses("from.email");
    settle_mail_addresses("user.email");

    drop_if_faulty(true, "Its default is used", {"efm.loglevel", "notification.level", "reconfigure.num.sync.max"});
    // EFM never looks at these, so they often hold a template's placeholder or a 0.
    constexpr std::string_view unused = "This node does not use it, so the line is ignored";
    drop_if_faulty(is_on("is.witness"), unused,
                   {"db.data.dir", "db.config.dir", "db.bin", "local.period", "local.timeout", "virtual.ip.interface",
                    "virtual.ip.prefix"});
    drop_if_faulty(!assignments_.contains("virtual.ip"), unused,
                   {"virtual.ip.interface", "virtual.ip.prefix", "check.vip.timeout"});
    drop_if_faulty(!assignments_.contains("script.custom.monitor"), unused,
                   {"custom.monitor.interval", "custom.monitor.timeout"});
    drop_if_faulty(!is_on("pgpool.enable"), unused, {"pcp.port", "pcp.pass.file", "pgpool.bin"});
    drop_if_faulty(!is_on("syslog.enabled"), unused,
                   {"syslog.host", "syslog.port", "syslog.protocol", "syslog.facility"});
  }

 private:
  Entry* find(std::string_view name) {
    const auto found = assignments_.find(name);
    return found == assignments_.end() ? nullptr : &found->second;
  }

  bool is_on(std::string_view name) {
    const Entry* entry = find(name);
    return entry != nullptr && to_lower(entry->value) == "true";
  }

  const Field& field_of(std::string_view name) const {
    return std::ranges::find(properties_, name, &Property::name)->field;
  }

  // Empty if the property takes the value.
  std::string fault_of(std::string_view name, const std::string& value) const {
    try {
      field_of(name).read(value);
      return {};
    } catch (const std::invalid_argument& error) {
      return error.what();
    }
  }

  void settle_switch(const EfmSwitch& efm_switch) {
    Entry* entry = find(efm_switch.name);
    if (entry == nullptr || fault_of(efm_switch.name, entry->value).empty()) {
      return;
    }
    std::optional<bool> protects = efm_switch.protects;
    if (efm_switch.name == "is.witness" && assignments_.contains("db.data.dir")) {
      protects = false;  // A witness would leave that database unwatched.
    }
    const std::optional<bool> meant = guess_boolean(entry->value);
    if (!protects && !meant) {
      return;  // Either guess could do harm, so this stays an error.
    }
    const bool value = protects.value_or(meant.value_or(false));
    const char* reason = meant == value ? "" : ", since only a plain true or false switches a protection off";
    diagnostics_.warn({file_, entry->line},
                      fmt::format("{}: {} is neither true nor false, and is read as {}{}. Write one of the two.",
                                  entry->key, in_quotes(entry->value), value, reason));
    entry->value = value ? "true" : "false";
  }

  // Java's mail library also takes "Name <address>".
  void settle_mail_addresses(std::string_view name) {
    Entry* entry = find(name);
    if (entry == nullptr || fault_of(name, entry->value).empty() || std::ranges::any_of(entry->value, is_control)) {
      return;
    }
    std::vector<std::string> words = field::split_list(entry->value, "<>\",;");
    std::erase_if(words, [](const std::string& word) { return !contains(word, "@"); });
    if (const std::string bare = join(words, " "); !bare.empty() && fault_of(name, bare).empty()) {
      diagnostics_.warn({file_, entry->line}, fmt::format("{}: {} is read as {}. Write bare addresses.", entry->key,
                                                          in_quotes(entry->value), bare));
      entry->value = bare;
    }
  }

  void drop_if_faulty(bool is_dispensable, std::string_view consequence, const std::vector<std::string>& names) {
    for (const std::string& name : names) {
      const Entry* entry = is_dispensable ? find(name) : nullptr;
      if (const std::string fault = entry != nullptr ? fault_of(name, entry->value) : ""; !fault.empty()) {
        diagnostics_.warn({file_, entry->line}, fmt::format("{}: {} {}.", entry->key, fault, consequence));
        assignments_.erase(name);
      }
    }
  }

  Assignments& assignments_;
  std::filesystem::path file_;
  Diagnostics& diagnostics_;
  Settings scratch_;
  std::vector<Property> properties_ = properties_of(scratch_);
};

}  // namespace

std::optional<bool> guess_boolean(std::string_view text) {
  const std::vector<std::string> words = field::split_list(text.substr(0, text.find('#')), "\"',;");
  const std::string word = words.size() == 1 ? to_lower(words.front()) : "";
  const auto is_among = [&](const std::vector<std::string_view>& choices) {
    return std::ranges::count(choices, word) > 0;
  };
  if (is_among({"true", "t", "yes", "y", "on", "1", "enable", "enabled"})) {
    return true;
  }
  if (is_among({"false", "f", "no", "n", "off", "0", "disable", "disabled"})) {
    return false;
  }
  const std::optional<std::string> misspelt = word.size() >= 4 ? nearest_word(word, {"true", "false"}) : std::nullopt;
  return misspelt ? std::optional{*misspelt == "true"} : std::nullopt;
}

void settle_odd_values(Assignments& assignments, const std::filesystem::path& file, Diagnostics& diagnostics) {
  OddValues{assignments, file, diagnostics}.settle();
}

}  // namespace efm::config
