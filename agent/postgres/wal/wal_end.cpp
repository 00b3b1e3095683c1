#include "postgres/wal/wal_end.h"

#include <algorithm>
#include <limits>
#include <mutex>

#include "postgres/files/binary_format.h"
#include "postgres/files/crc32c.h"
#include "postgres/wal/wal_page.h"

namespace efm::postgres {
namespace {

constexpr std::uint64_t max_bytes_per_observation = 32 * wal_page_bytes;
constexpr std::uint64_t wal_window_bytes = 16 * wal_page_bytes;

// Within XLogRecord.
namespace record_offset {
constexpr std::size_t length = 0;
constexpr std::size_t previous = 8;
constexpr std::size_t info = 16;
constexpr std::size_t resource_manager = 17;
constexpr std::size_t checksum = 20;
constexpr std::size_t header_end = 24;
}  // namespace record_offset

// XLOG_SWITCH, after which the rest of the segment is unused.
bool is_segment_switch(std::string_view header) {
  return field_at<std::uint8_t>(header, record_offset::resource_manager) == 0 &&
         (field_at<std::uint8_t>(header, record_offset::info) & 0xF0U) == 0x40;
}

// A standby's control file trails the timeline that it is on.
std::uint32_t newest_timeline(const DataDirectory& directory, const ControlFile& control) {
  std::uint32_t timeline = control.timeline;
  while (control.is_in_recovery() && directory.read(fs::path("pg_wal") / history_file_name(timeline + 1))) {
    ++timeline;
  }
  return timeline;
}

// The bytes of the records, without the page headers between them.
class RecordStream {
 public:
  RecordStream(const DataDirectory& directory, const ControlFile& control, std::uint32_t timeline)
      : directory_(directory), newest_timeline_(newest_timeline(directory, control)), timeline_(timeline) {}

  std::uint64_t position() const { return position_; }
  std::uint32_t timeline() const { return timeline_; }
  // The last read has come to the page with which a server went on after a crash, and stands at its beginning.
  bool has_met_restart() const { return has_met_restart_; }

  // False if there is no such page.
  bool seek_record(std::uint64_t position) {
    position_ = position;
    has_met_restart_ = false;
    const std::optional<WalPage> page = current_page();
    if (page && position % wal_page_bytes == 0) {
      position_ += page->header_bytes;
    }
    return page.has_value();
  }

  // Gives `consume` the next `size` bytes of a record, in pieces. False if they are not all there.
  template <typename Consumer>
  bool read(std::uint64_t size, const Consumer& consume) {
    while (size > 0) {
      const std::optional<WalPage> page = current_page();
      const bool enters_page = position_ % wal_page_bytes == 0;
      if (!page || (enters_page && page->continued_bytes < size)) {
        has_met_restart_ = page && page->drops_record;
        return false;
      }
      position_ += enters_page ? page->header_bytes : 0;
      const std::string_view piece = page->bytes.substr(position_ % wal_page_bytes, size);
      consume(piece);
      position_ += piece.size();
      size -= piece.size();
    }
    return true;
  }

  // Empty if it is not all there.
  std::string read_header() {
    std::string header;
    const bool is_whole = read(record_offset::header_end, [&](std::string_view piece) { header += piece; });
    return is_whole ? header : std::string();
  }

  bool read_body(std::string_view header) {
    std::uint32_t crc = 0;
    const auto add = [&](std::string_view piece) { crc = crc32c(piece, crc); };
    if (!read(field_at<std::uint32_t>(header, record_offset::length) - header.size(), add)) {
      return false;
    }
    add(header.substr(0, record_offset::checksum));
    return crc == field_at<std::uint32_t>(header, record_offset::checksum);
  }

 private:
  // The segment in which a timeline begins holds its parent's part too, so the newest file is the right one.
  std::optional<WalPage> current_page() {
    const std::uint64_t address = position_ - position_ % wal_page_bytes;
    if (address >= window_begin_ && address < window_begin_ + window_.size()) {
      return parse_wal_page(std::string_view(window_).substr(address - window_begin_), address);
    }
    window_begin_ = address;
    for (std::uint32_t timeline = newest_timeline_; timeline >= timeline_; --timeline) {
      window_ = directory_.read_wal(timeline, Lsn{address}, wal_window_bytes);
      if (auto page = parse_wal_page(window_, address)) {
        timeline_ = timeline;
        return page;
      }
    }
    window_.clear();
    return std::nullopt;
  }

  const DataDirectory& directory_;
  std::uint32_t newest_timeline_;
  std::uint32_t timeline_;
  std::uint64_t position_ = 0;
  bool has_met_restart_ = false;
  std::uint64_t window_begin_ = 0;
  std::string window_;
};

// How far the records have been read.
struct WalCursor {
  Lsn checkpoint{};  // From the control file, like the next.
  std::uint32_t control_timeline = 0;
  std::uint32_t timeline = 1;
  std::uint64_t last_record = 0;
  std::string last_header;  // Empty if no record has been read.
  std::uint64_t end = 0;
  std::string broken_header;  // Of a record at `end` that is too long to be tried at every observation.
  bool is_at_end = false;
  bool meets_other_wal = false;  // A record begins at `end` that follows another than `last_record`.
};

// The directory may have been replaced since, or rewound, which can leave the old timeline's segments in place.
bool is_still_valid(const DataDirectory& directory, const ControlFile& control, const WalCursor& cursor) {
  const auto checkpoint = static_cast<std::uint64_t>(control.checkpoint);
  if (cursor.last_header.empty() || control.timeline != cursor.control_timeline ||
      control.checkpoint < cursor.checkpoint || checkpoint > cursor.last_record ||
      control.state == ControlState::shut_down) {
    return false;
  }
  RecordStream stream(directory, control, cursor.timeline);
  return stream.seek_record(cursor.last_record) && stream.read_header() == cursor.last_header;
}

WalCursor read_on(const DataDirectory& directory, const ControlFile& control, WalCursor cursor, std::uint64_t limit,
                  const std::stop_token& stop) {
  if (!is_still_valid(directory, control, cursor)) {
    cursor = {.checkpoint = control.checkpoint,
              .control_timeline = control.timeline,
              .end = static_cast<std::uint64_t>(control.checkpoint)};
  }
  RecordStream stream(directory, control, cursor.timeline);
  const std::uint64_t first = cursor.end;
  cursor.is_at_end = cursor.meets_other_wal = false;
  for (std::uint64_t next = cursor.end; stream.seek_record(next);) {
    const std::uint64_t begin = stream.position();
    const std::string header = stream.read_header();
    const std::uint32_t length = header.empty() ? 0 : field_at<std::uint32_t>(header, record_offset::length);
    const bool is_linked =
        length >= record_offset::header_end && header != cursor.broken_header &&
        (cursor.last_header.empty() || field_at<std::uint64_t>(header, record_offset::previous) == cursor.last_record);
    if (is_linked && (begin - first + length > limit || stop.stop_requested())) {
      return cursor;
    }
    if (!is_linked || !stream.read_body(header)) {
      if (stream.has_met_restart()) {
        next = stream.position();
        continue;
      }
      // A page with the right address and a whole record is no leftover, so it comes from another history.
      cursor.meets_other_wal = !is_linked && length >= record_offset::header_end &&
                               length < max_bytes_per_observation && header != cursor.broken_header &&
                               stream.read_body(header);
      cursor.broken_header = length > max_bytes_per_observation / 2 ? header : "";
      break;
    }
    next = align_record(stream.position());
    if (is_segment_switch(header)) {
      next = (next + control.segment_bytes - 1) / control.segment_bytes * control.segment_bytes;
    }
    cursor = {control.checkpoint, control.timeline, stream.timeline(), begin, header, next};
    // After a clean shutdown PostgreSQL reads no further, whatever the files hold.
    if (control.state == ControlState::shut_down) {
      break;
    }
  }
  cursor.is_at_end = true;
  return cursor;
}

}  // namespace

struct WalEndFinder::State {
  std::mutex mutex;
  WalCursor cursor;
  bool is_reading = false;
};

WalEndFinder::WalEndFinder() : state_(std::make_shared<State>()) {}

bool WalEndFinder::meets_other_wal() const {
  const std::lock_guard lock(state_->mutex);
  return state_->cursor.meets_other_wal;
}

std::optional<core::WalPosition> WalEndFinder::find(const DataDirectory& directory, const ControlFile& control) {
  std::unique_lock lock(state_->mutex);
  if (state_->is_reading) {
    return std::nullopt;
  }
  WalCursor cursor = state_->cursor;
  lock.unlock();
  cursor = read_on(directory, control, std::move(cursor), max_bytes_per_observation, {});
  lock.lock();
  state_->cursor = cursor;
  if (cursor.is_at_end) {
    // A position on an earlier timeline says nothing of how far this one goes.
    const Lsn read = cursor.timeline >= control.timeline ? Lsn{cursor.end} : control.checkpoint;
    const Lsn end = std::max(read, control.min_recovery_point);
    return core::WalPosition{std::max(cursor.timeline, control.timeline), end, end};
  }
  if (!state_->is_reading) {
    state_->is_reading = reader_.submit([state = state_, directory, control, cursor](const std::stop_token& stop) {
      WalCursor further = cursor;
      try {
        further = read_on(directory, control, cursor, std::numeric_limits<std::uint64_t>::max(), stop);
      } catch (const std::exception&) {
        // The next observations read on, until one meets the error itself.
      }
      const std::lock_guard finishing(state->mutex);
      state->cursor = std::move(further);
      state->is_reading = false;
    });
  }
  return std::nullopt;
}

}  // namespace efm::postgres
