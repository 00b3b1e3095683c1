#include "postgres/files/control_file.h"

#include <algorithm>

#include "postgres/files/binary_format.h"
#include "postgres/files/crc32c.h"

namespace efm::postgres {
namespace {

// Within ControlFileData, on 64-bit machines.
namespace control_offset {
constexpr std::size_t system_id = 0;
constexpr std::size_t state = 16;
constexpr std::size_t checkpoint = 32;
constexpr std::size_t redo = 40;
constexpr std::size_t checkpoint_timeline = 48;
constexpr std::size_t min_recovery_point = 136;
constexpr std::size_t min_recovery_timeline = 144;
constexpr std::size_t max_connections = 180;
constexpr std::size_t max_worker_processes = 184;
constexpr std::size_t max_wal_senders = 188;
constexpr std::size_t max_prepared_transactions = 192;
constexpr std::size_t max_locks_per_transaction = 196;
constexpr std::size_t float_format = 208;
constexpr std::size_t segment_bytes = 228;
constexpr std::size_t version_specific = 256;
constexpr std::size_t end = 512;
}  // namespace control_offset

// PostgreSQL stores this constant after all the fields that we rely on, so finding it in place confirms the layout.
constexpr double float_format_value = 1234567.0;

// The checksum follows the last field, whose place differs between versions.
bool has_control_checksum(std::string_view bytes) {
  std::uint32_t crc = crc32c(bytes.substr(0, control_offset::version_specific));
  for (std::size_t at = control_offset::version_specific; at < control_offset::end; at += sizeof(std::uint32_t)) {
    if (crc == field_at<std::uint32_t>(bytes, at)) {
      return true;
    }
    crc = crc32c(bytes.substr(at, sizeof(std::uint32_t)), crc);
  }
  return false;
}

}  // namespace

Lsn ControlFile::reached() const {
  return std::max(min_recovery_point, Lsn{static_cast<std::uint64_t>(checkpoint) + 1});
}

std::optional<ControlFile> parse_control_file(std::string_view bytes) {
  if (bytes.size() < control_offset::end || !has_control_checksum(bytes) ||
      field_at<double>(bytes, control_offset::float_format) != float_format_value) {
    return std::nullopt;
  }
  return ControlFile{
      .system_id = field_at<std::uint64_t>(bytes, control_offset::system_id),
      .state = field_at<ControlState>(bytes, control_offset::state),
      .checkpoint = field_at<Lsn>(bytes, control_offset::checkpoint),
      .redo = field_at<Lsn>(bytes, control_offset::redo),
      .min_recovery_point = field_at<Lsn>(bytes, control_offset::min_recovery_point),
      .timeline = std::max(field_at<std::uint32_t>(bytes, control_offset::checkpoint_timeline),
                           field_at<std::uint32_t>(bytes, control_offset::min_recovery_timeline)),
      .segment_bytes = field_at<std::uint32_t>(bytes, control_offset::segment_bytes),
      .limits = {{"max_connections", field_at<std::uint32_t>(bytes, control_offset::max_connections)},
                 {"max_worker_processes", field_at<std::uint32_t>(bytes, control_offset::max_worker_processes)},
                 {"max_wal_senders", field_at<std::uint32_t>(bytes, control_offset::max_wal_senders)},
                 {"max_prepared_transactions",
                  field_at<std::uint32_t>(bytes, control_offset::max_prepared_transactions)},
                 {"max_locks_per_transaction",
                  field_at<std::uint32_t>(bytes, control_offset::max_locks_per_transaction)}},
  };
}

}  // namespace efm::postgres
