#include "runtime/wal_transfer.h"

#include <stdexcept>
#include <utility>

#include "postgres/wal/wal_message.h"

namespace efm::runtime {

WalTransfer::WalTransfer(NodeName self, const postgres::Server& server, SendToPeer send)
    : self_{std::move(self)}, rescue_{server}, send_{std::move(send)} {}

// The candidate may learn of its choice before this node does, so every standby that could be chosen may ask.
void WalTransfer::on_record(const core::Record& record) {
  entitled_.clear();
  if (record.operation && !core::may_write(record, self_)) {
    entitled_.insert(record.primary.priority.begin(), record.primary.priority.end());
  }
}

void WalTransfer::on_message(const NodeName& from, const std::string& message) {
  const auto decoded = postgres::decode_wal_message(message);
  if (!decoded) {
    return;
  }
  if (decoded->kind == "get") {
    answer(from, decoded->number, decoded->place);
  } else {
    question_.offer(from, decoded->number, message);
  }
}

void WalTransfer::answer(const NodeName& to, std::uint64_t number, const postgres::WalRequest& request) {
  if (!entitled_.contains(to)) {
    send_(to, postgres::encode_wal_message({"error", number, request, "it knows of no failover to this node"}));
    return;
  }
  reader_.submit([rescue = rescue_, send = send_, to, number, request](const std::stop_token& stop) {
    std::string message;
    try {
      const postgres::WalPiece piece = rescue.read(request);
      message = postgres::encode_wal_message({"wal", number, {request.timeline, piece.begin}, piece.bytes});
    } catch (const std::exception& error) {
      message = postgres::encode_wal_message({"error", number, request, error.what()});
    }
    if (!stop.stop_requested()) {
      send(to, std::move(message));
    }
  });
}

postgres::WalPiece WalTransfer::fetch(const NodeName& source, const postgres::WalRequest& request,
                                      const host::Deadline& deadline) {
  const std::string answer = question_.ask(source, {.kind = "get", .place = request}, deadline);
  const auto message = postgres::decode_wal_message(answer);
  if (!message) {
    throw std::runtime_error("wal.rescue.timeout is over");
  }
  if (message->kind != "wal") {
    throw std::runtime_error(std::string{message->body});
  }
  return {message->place.begin, std::string{message->body}};
}

WalTransfer::Outcome WalTransfer::rescue(const NodeName& source, const host::Deadline& deadline) {
  Outcome outcome;
  try {
    rescue_.receive([&](const postgres::WalRequest& request) { return fetch(source, request, deadline); },
                    deadline.stop_token(), outcome.bytes);
  } catch (const std::exception& error) {
    outcome.error = error.what();
  }
  return outcome;
}

}  // namespace efm::runtime
