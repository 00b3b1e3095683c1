#include "mesh/lobby.h"

#include <algorithm>
#include <map>
#include <string_view>
#include <utility>

namespace efm::mesh {

bool Lobby::count_arrival(const std::string& source, Instant now) {
  if (now - arrivals_since_ >= std::chrono::seconds(1)) {
    arrivals_.clear();
    arrivals_since_ = now;
  }
  return ++arrivals_[source] <= max_arrivals_per_second;
}

std::unique_ptr<Connection> Lobby::admit(std::unique_ptr<Connection> connection) {
  waiting_.push_back(std::move(connection));
  if (waiting_.size() <= max_handshakes) {
    return nullptr;
  }
  std::map<std::string_view, int> count_by_source;
  for (const auto& waiting : waiting_) {
    ++count_by_source[waiting->source()];
  }
  const auto greediest = std::max_element(waiting_.begin(), waiting_.end(), [&](const auto& left, const auto& right) {
    return count_by_source[left->source()] < count_by_source[right->source()];
  });
  return release(**greediest);
}

std::unique_ptr<Connection> Lobby::release(const Connection& connection) {
  const auto found =
      std::find_if(waiting_.begin(), waiting_.end(), [&](const auto& waiting) { return waiting.get() == &connection; });
  if (found == waiting_.end()) {
    return nullptr;
  }
  auto released = std::move(*found);
  waiting_.erase(found);
  return released;
}

}  // namespace efm::mesh
