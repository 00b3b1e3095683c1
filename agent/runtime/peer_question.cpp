#include "runtime/peer_question.h"

#include <utility>

#include "host/random.h"

namespace efm::runtime {
namespace {

// The mesh may drop a message. The wait doubles, so that a slow peer is not buried in repeated questions.
constexpr Duration first_question_patience{700};

}  // namespace

std::string PeerQuestion::ask(const NodeName& peer, postgres::WalMessage question, const host::Deadline& deadline) {
  std::unique_lock lock(mutex_);
  question.number = host::random_u64();
  awaited_ = {peer, question.number};
  for (Duration patience = first_question_patience; !awaited_.answer && !deadline.expired(); patience *= 2) {
    send_(peer, postgres::encode_wal_message(question));
    answered_.wait_for(lock, deadline.stop_token(), std::min(patience, deadline.remaining()),
                       [this] { return awaited_.answer.has_value(); });
  }
  return std::exchange(awaited_, {}).answer.value_or("");
}

void PeerQuestion::offer(const NodeName& from, std::uint64_t number, const std::string& message) {
  const std::lock_guard lock(mutex_);
  if (from == awaited_.peer && number == awaited_.number) {
    awaited_.answer = message;
    answered_.notify_all();
  }
}

}  // namespace efm::runtime
