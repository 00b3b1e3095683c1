#include "postgres/observe/replay_check.h"

#include <algorithm>
#include <thread>

#include "postgres/wal/wal_page.h"

namespace efm::postgres {
namespace {

constexpr std::size_t max_tail_bytes = 64;
// A read can see half of the receiver's write.
constexpr Duration tail_reread_pause{10};

struct ReplayedTail {
  std::string bytes;        // Empty if the page is not there.
  bool ends_record = true;  // As it must, since replay stopped there.
};

ReplayedTail read_tail(const DataDirectory& directory, const core::WalPosition& position) {
  const auto end = static_cast<std::uint64_t>(position.replayed);
  const std::size_t offset = end % wal_page_bytes;
  // The padding after a switch of segments counts as replayed before it has arrived.
  if (offset == 0) {
    return {};
  }
  const std::string bytes = directory.read_wal(position.timeline, Lsn{end - offset}, wal_page_bytes);
  const std::optional<WalPage> page = parse_wal_page(bytes, end - offset);
  if (!page || offset <= page->header_bytes) {
    return {};
  }
  const std::size_t size = std::min(max_tail_bytes, offset - page->header_bytes);
  return {bytes.substr(offset - size, size), page->has_boundary_at(offset)};
}

}  // namespace

void ReplayCheck::note_difference(NodeName upstream) {
  const std::lock_guard lock(mutex_);
  differs_from_ = std::move(upstream);
}

NodeName ReplayCheck::differs_from() {
  const std::lock_guard lock(mutex_);
  return differs_from_;
}

bool ReplayCheck::is_overwritten(const DataDirectory& directory, pid_t postmaster, const core::WalPosition& position) {
  std::unique_lock lock(mutex_);
  const Sample last = last_.postmaster == postmaster ? last_ : Sample{};
  lock.unlock();
  if (last.is_overwritten) {
    return true;
  }

  Sample sample{postmaster, position};
  const auto is_contradicted = [&] {
    const ReplayedTail tail = read_tail(directory, position);
    sample.tail = tail.bytes;
    if (!tail.ends_record || last.tail.empty()) {
      return !tail.ends_record;
    }
    const std::string earlier = last.position == position ? tail.bytes : read_tail(directory, last.position).bytes;
    return !earlier.empty() && earlier != last.tail;
  };
  if (is_contradicted()) {
    std::this_thread::sleep_for(tail_reread_pause);
    sample.is_overwritten = is_contradicted();
  }

  lock.lock();
  const bool was_found_meanwhile = last_.postmaster == postmaster && last_.is_overwritten;
  sample.is_overwritten = sample.is_overwritten || was_found_meanwhile;
  last_ = sample;
  return sample.is_overwritten;
}

}  // namespace efm::postgres
