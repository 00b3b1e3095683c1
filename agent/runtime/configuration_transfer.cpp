#include "runtime/configuration_transfer.h"

#include <stdexcept>

namespace efm::runtime {

ConfigurationTransfer::ConfigurationTransfer(const postgres::Server& server, SendToPeer send)
    : send_{std::move(send)}, exchange_{server, [this](const NodeName& node, const host::Deadline& deadline) {
                                          return fetch(node, deadline);
                                        }} {}

void ConfigurationTransfer::on_record(const core::Record& record) {
  entitled_ =
      nodes_where(record.members, [](const NodeName&, const core::Member& member) { return member.has_database; });
}

void ConfigurationTransfer::on_message(const NodeName& from, const std::string& message) {
  const auto decoded = postgres::decode_wal_message(message);
  if (!decoded) {
    return;
  }
  if (decoded->kind != "get-files") {
    question_.offer(from, decoded->number, message);
  } else if (entitled_.contains(from)) {
    reader_.submit([exchange = exchange_, send = send_, from, number = decoded->number](const std::stop_token& stop) {
      std::string answer;
      try {
        answer = postgres::encode_wal_message({.kind = "files", .number = number, .body = exchange.read()});
      } catch (const std::exception& error) {
        answer = postgres::encode_wal_message({.kind = "error", .number = number, .body = error.what()});
      }
      if (!stop.stop_requested()) {
        send(from, std::move(answer));
      }
    });
  }
}

std::string ConfigurationTransfer::fetch(const NodeName& node, const host::Deadline& deadline) {
  const std::string answer = question_.ask(node, {.kind = "get-files"}, deadline);
  const auto message = postgres::decode_wal_message(answer);
  if (!message) {
    throw std::runtime_error("its agent does not answer, or is of an earlier release");
  }
  if (message->kind != "files") {
    throw std::runtime_error(std::string{message->body});
  }
  return std::string{message->body};
}

}  // namespace efm::runtime
