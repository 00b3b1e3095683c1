// global/pg_control, read directly because running pg_controldata for every observation would cost too much.
#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "core/base/types.h"

namespace efm::postgres {

// PostgreSQL's DBState.
enum class ControlState : std::uint32_t {
  starting_up,
  shut_down,
  shut_down_in_recovery,
  shutting_down,
  in_crash_recovery,
  in_archive_recovery,
  in_production,
};

struct ControlFile {
  std::uint64_t system_id = 0;
  ControlState state = ControlState::starting_up;
  Lsn checkpoint{};
  Lsn redo{};
  Lsn min_recovery_point{};
  std::uint32_t timeline = 0;  // Of the later of `checkpoint` and `min_recovery_point`.
  std::uint32_t segment_bytes = 0;
  std::map<std::string, std::uint32_t> limits;  // By name: the primary's settings of which a standby needs as much.

  bool is_shut_down() const { return state == ControlState::shut_down || state == ControlState::shut_down_in_recovery; }
  bool is_in_recovery() const {
    return state == ControlState::in_archive_recovery || state == ControlState::shut_down_in_recovery;
  }
  // The data files hold changes up to here at least.
  Lsn reached() const;
};

// Empty if the checksum is wrong, as after a read that met a write, or if the layout is not that of versions 13 to 18.
std::optional<ControlFile> parse_control_file(std::string_view bytes);

}  // namespace efm::postgres
