#include "postgres/wal/wal_rescue.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/files/files.h"
#include "postgres/observe/recovery.h"
#include "postgres/wal/wal_page.h"

namespace efm::postgres {
namespace {

constexpr std::uint64_t max_piece_bytes = std::uint64_t{1} << 20;

// One timeline's files in pg_wal. The caller acts as their owner.
class WalFiles {
 public:
  WalFiles(const DataDirectory& directory, std::uint32_t timeline)
      : folder_(directory.path() / "pg_wal"), timeline_(timeline), segment_bytes_(directory.control().segment_bytes) {}

  std::uint64_t rest_of_segment(std::uint64_t position) const { return segment_bytes_ - position % segment_bytes_; }
  std::uint64_t start_of_segment(std::uint64_t position) const { return position - position % segment_bytes_; }

  // Less than `size` if the file is missing or short. What it returns is on disk.
  std::string read(std::uint64_t position, std::uint64_t size) const {
    const fs::path path = path_of(position);
    const host::Descriptor file(::open(path.c_str(), O_RDONLY | O_CLOEXEC));
    if (!file && errno == ENOENT) {
      return {};
    }
    std::string bytes(size, '\0');
    const ssize_t count = ::pread(file.get(), bytes.data(), bytes.size(), offset_of(position));
    if (count < 0 || ::fdatasync(file.get()) != 0) {
      host::throw_errno("cannot read {}", path.string());
    }
    bytes.resize(static_cast<std::size_t>(count));
    return bytes;
  }

  std::string read_written_pages(std::uint64_t position) const {
    std::string bytes = read(position, std::min(max_piece_bytes, rest_of_segment(position)));
    std::size_t size = 0;
    while (parse_wal_page(std::string_view(bytes).substr(size), position + size)) {
      size += wal_page_bytes;
    }
    bytes.resize(size);
    return bytes;
  }

  void write(std::uint64_t position, std::string_view bytes) const {
    const fs::path path = path_of(position);
    if (!fs::exists(path)) {
      create(path);
    }
    const host::Descriptor file(::open(path.c_str(), O_WRONLY | O_CLOEXEC));
    if (!file || ::lseek(file.get(), offset_of(position), SEEK_SET) < 0 || !host::write_all(file.get(), bytes) ||
        ::fdatasync(file.get()) != 0) {
      host::throw_errno("cannot write {}", path.string());
    }
  }

  // As the WAL receiver does. The old primary may have archived it, and an archive_command may refuse a second copy.
  void mark_for_archiver(std::uint64_t position, bool is_to_be_archived) const {
    const fs::path path =
        folder_ / "archive_status" / (path_of(position).filename().string() + (is_to_be_archived ? ".ready" : ".done"));
    if (!host::Descriptor(::open(path.c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, file_mode()))) {
      host::throw_errno("cannot create {}", path.string());
    }
  }

 private:
  mode_t file_mode() const { return static_cast<mode_t>(fs::status(folder_).permissions()) & 0640U; }
  off_t offset_of(std::uint64_t position) const { return static_cast<off_t>(position % segment_bytes_); }

  fs::path path_of(std::uint64_t position) const {
    return folder_ / segment_name(timeline_, Lsn{position}, segment_bytes_);
  }

  // The server must never find a segment of the wrong size.
  void create(const fs::path& path) const {
    const fs::path draft = folder_ / "pgsql_tmp.efm_rescue";

    const host::Descriptor file(::open(draft.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, file_mode()));
    const int code = file ? ::posix_fallocate(file.get(), 0, segment_bytes_) : errno;
    if (code != 0) {
      ::unlink(draft.c_str());
      throw std::system_error(code, std::generic_category(), "cannot create " + path.string());
    }
    fs::rename(draft, path);
    host::sync_directory(folder_);
  }

  fs::path folder_;
  std::uint32_t timeline_;
  std::uint32_t segment_bytes_;
};

}  // namespace

WalPiece WalRescue::read(const WalRequest& request) const {
  const Context context(instance_, {});
  const WalFiles files(context.directory(), request.timeline);
  const Lsn checkpoint = context.directory().control().checkpoint;
  const host::ActingAs acting(context.directory().owner());
  auto position = static_cast<std::uint64_t>(request.begin);
  std::string bytes = files.read_written_pages(position);
  // A segment that was switched ends early.
  if (bytes.empty() && !files.read_written_pages(files.start_of_segment(position)).empty()) {
    position += files.rest_of_segment(position);
    bytes = files.read_written_pages(position);
  }
  if (bytes.empty() && Lsn{position} <= checkpoint) {
    throw std::runtime_error(fmt::format("it no longer has the WAL at {}", to_string(Lsn{position})));
  }
  return {Lsn{position}, std::move(bytes)};
}

void WalRescue::receive(const Fetch& fetch, const std::stop_token& stop, std::uint64_t& rescued) const {
  const Context context(instance_, stop);
  const Recovery recovery = read_standby(context);
  if (recovery.receiver || !recovery.in_force.conninfo.empty()) {
    throw std::runtime_error("the standby is not detached");
  }
  const DataDirectory& directory = context.directory();
  const std::uint32_t timeline = directory.lineage(directory.control(), recovery.received()).back().timeline;
  const WalFiles files(directory, timeline);
  const auto held = static_cast<std::uint64_t>(recovery.received());

  const bool standby_archives = context.query("SHOW archive_mode").at(0).at(0) == "always";
  std::uint64_t open_segment = files.start_of_segment(held);
  for (std::uint64_t wanted = held - held % wal_page_bytes;; context.check_stop()) {
    const WalPiece piece = fetch({timeline, Lsn{wanted}});
    const auto begin = static_cast<std::uint64_t>(piece.begin);
    if (piece.bytes.empty()) {
      return;
    }
    if ((begin != wanted && begin != wanted + files.rest_of_segment(wanted)) ||
        piece.bytes.size() % wal_page_bytes != 0 || piece.bytes.size() > files.rest_of_segment(begin)) {
      throw std::runtime_error("it sent other WAL than was asked for");
    }
    const host::ActingAs acting(directory.owner());
    const std::uint64_t shared = wal_distance(piece.begin, Lsn{held});
    if (shared > 0 && files.read(begin, shared) != piece.bytes.substr(0, shared)) {
      throw std::runtime_error("its WAL differs from the standby's");
    }
    const std::string_view news = std::string_view(piece.bytes).substr(shared);
    // The last page is filled up with zeros.
    if (const std::size_t last = news.find_last_not_of('\0'); last != std::string_view::npos) {
      rescued += last + 1;
    }
    files.write(begin + shared, news);
    if (files.start_of_segment(begin) != open_segment) {
      files.mark_for_archiver(std::exchange(open_segment, files.start_of_segment(begin)), standby_archives);
    }
    wanted = begin + piece.bytes.size();
  }
}

}  // namespace efm::postgres
