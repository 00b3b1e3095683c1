#include "http/board.h"

#include <algorithm>

#include "host/loop/clock.h"

namespace efm::http {

bool Board::is_wanted() const {
  const std::lock_guard lock{mutex_};
  return wanted_since_.has_value();
}

void Board::post(core::Snapshot snapshot, Instant next_decision) {
  auto posted = std::make_shared<const core::Snapshot>(std::move(snapshot));
  const std::lock_guard lock{mutex_};
  snapshot_.swap(posted);
  current_until_ = std::min(next_decision, host::now() + max_age);
  wanted_since_.reset();
  posted_.notify_all();
}

void Board::expire() {
  const std::lock_guard lock{mutex_};
  current_until_ = Instant::min();
}

std::shared_ptr<const core::Snapshot> Board::read() {
  const Instant began = host::now();
  std::unique_lock lock{mutex_};
  // One that is posted from now on will do, however soon the next decision follows.
  const auto earlier = snapshot_;
  for (Instant now = host::now(); now >= current_until_ && snapshot_ == earlier; now = host::now()) {
    if (!wanted_since_) {
      wanted_since_ = now;
      wake_();
    }
    // Counted from the first unanswered call, so that a hung loop keeps only one reader waiting.
    const Instant limit = std::min(began, wanted_since_.value_or(now)) + patience;
    if (now >= limit) {
      return nullptr;
    }
    posted_.wait_for(lock, limit - now);
  }
  return snapshot_;
}

}  // namespace efm::http
