// A write-ahead log, reduced to its length and its ancestry.
#pragma once

#include <algorithm>
#include <cstdint>
#include <vector>

#include "core/model/database.h"

namespace efm::sim {

class Wal {
 public:
  static constexpr std::uint64_t record_size = 16;

  std::uint64_t end() const { return end_; }
  std::uint32_t timeline() const { return branches_.back().timeline; }

  void append_record() { end_ += record_size; }

  // A promotion. Two of them may pick the same timeline, so each also gets an `id` that nothing else has.
  void branch_off(std::uint64_t id) {
    branches_.push_back({id, timeline() + 1, end_});
    append_record();
  }

  // A primary that has gone back in time writes other records at the old positions, and on the same timeline.
  void rewrite(std::uint64_t id) {
    branches_.push_back({id, timeline(), end_});
    append_record();
  }

  // Where its timeline left the one before.
  core::WalPosition branch_point() const {
    const auto first = std::ranges::find(branches_, timeline(), &Branch::timeline);
    return first == branches_.begin()
               ? core::WalPosition{}
               : core::WalPosition{std::prev(first)->timeline, Lsn{first->begin}, Lsn{first->begin}};
  }

  Wal up_to(std::uint64_t position) const {
    Wal prefix = *this;
    prefix.end_ = std::min(position, end_);
    while (prefix.branches_.size() > 1 && prefix.branches_.back().begin >= prefix.end_) {
      prefix.branches_.pop_back();
    }
    return prefix;
  }

  bool contains(const Wal& other) const {
    const auto branch = std::find_if(branches_.rbegin(), branches_.rend(),
                                     [&](const Branch& candidate) { return candidate.begin < other.end_; });
    return other.end_ <= end_ && branch->id == other.branches_.back().id;
  }

  bool continues_branch_of(const Wal& other) const { return branches_.back().id == other.branches_.back().id; }

 private:
  struct Branch {
    std::uint64_t id = 0;
    std::uint32_t timeline = 1;
    std::uint64_t begin = 0;
  };

  std::vector<Branch> branches_{Branch{}};
  std::uint64_t end_ = record_size;
};

}  // namespace efm::sim
