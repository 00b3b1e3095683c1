#include "readiness/server_settings.h"

#include "core/base/text.h"
#include "host/text.h"
#include "postgres/files/configuration.h"

namespace efm::readiness {
namespace {

constexpr const char* settings_query = R"(
  SELECT name, setting, boot_val, source FROM pg_settings WHERE name IN (
    'archive_command', 'archive_mode', 'data_checksums', 'default_transaction_read_only', 'dynamic_library_path',
    'hba_file', 'hot_standby', 'huge_pages', 'listen_addresses', 'log_directory', 'logging_collector',
    'max_connections', 'max_locks_per_transaction', 'max_prepared_transactions', 'max_replication_slots',
    'max_wal_senders', 'max_worker_processes', 'port', 'primary_conninfo', 'primary_slot_name',
    'recovery_end_command', 'recovery_target_timeline', 'restore_command', 'shared_buffers',
    'shared_preload_libraries', 'ssl', 'ssl_ca_file', 'ssl_cert_file', 'ssl_key_file',
    'superuser_reserved_connections', 'synchronous_standby_names', 'unix_socket_directories', 'wal_level',
    'wal_log_hints', 'local_preload_libraries', 'log_filename', 'recovery_min_apply_delay', 'unix_socket_group',
    'session_preload_libraries'))";

}  // namespace

std::vector<std::string> entries_of(std::string_view list) {
  std::vector<std::string> entries;
  for (const std::string_view field : split_at(',', list)) {
    std::string entry{host::trim(field)};
    std::erase(entry, '"');
    if (!entry.empty()) {
      entries.push_back(std::move(entry));
    }
  }
  return entries;
}

ServerSettings::ServerSettings(const postgres::Context& context)
    : ServerSettings{context, postgres::configured_parameters(context.directory())} {}

ServerSettings::ServerSettings(const postgres::Parameters& configured) {
  static const postgres::Parameters defaults{{"dynamic_library_path", "$libdir"},
                                             {"hba_file", ""},
                                             {"huge_pages", "try"},
                                             {"local_preload_libraries", ""},
                                             {"log_directory", "log"},
                                             {"log_filename", "%S"},
                                             {"logging_collector", "off"},
                                             {"session_preload_libraries", ""},
                                             {"shared_buffers", "128MB"},
                                             {"shared_preload_libraries", ""},
                                             {"ssl", "off"},
                                             {"ssl_ca_file", ""},
                                             {"ssl_cert_file", "server.crt"},
                                             {"ssl_key_file", "server.key"},
                                             {"unix_socket_directories", ""}};
  for (const auto& [name, value] : defaults) {
    settings_[name] = {.in_force = value, .next = configured.contains(name) ? configured.at(name) : value};
  }
}

ServerSettings::ServerSettings(const postgres::Context& context, const postgres::Parameters& configured) {
  const postgres::Rows rows = context.query(settings_query);
  for (const postgres::Row& row : rows) {
    const std::string& source = row.at(3);
    // A line that is taken out of a file leaves the built-in value.
    settings_[row[0]] = {.in_force = row[1],
                         .next = source == "configuration file" ? row[2] : row[1],
                         .is_from_command_line = source == "command line"};
  }
  for (const auto& [name, value] : configured) {
    if (const auto found = settings_.find(name); found != settings_.end() && !found->second.is_from_command_line) {
      found->second.next = value;
    }
  }
}

std::uint64_t ServerSettings::number(const std::string& name) const {
  return to_number<std::uint64_t>(in_force(name)).value_or(0);
}

// The server also takes forms such as 0x64 and 1e2. Those are taken to have changed nothing.
std::uint64_t ServerSettings::next_number(const std::string& name) const {
  return to_number<std::uint64_t>(next(name)).value_or(number(name));
}

// PostgreSQL takes any unambiguous beginning of true, yes or on.
bool ServerSettings::will_be_on(const std::string& name) const {
  const std::string value = to_lower(next(name));
  return value == "on" || value == "1" || value.starts_with('t') || value.starts_with('y');
}

}  // namespace efm::readiness
