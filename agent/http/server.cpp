#include "http/server.h"

#include <fmt/core.h>

#include <array>
#include <boost/beast/http/empty_body.hpp>
#include <boost/beast/http/parser.hpp>
#include <charconv>

#include "host/log/log.h"
#include "host/loop/clock.h"
#include "http/stream.h"

namespace efm::http {
namespace {

namespace beast = boost::beast::http;

constexpr std::string_view fixed_headers =
    "Allow: GET, HEAD, OPTIONS\r\n"
    "Cache-Control: no-store\r\n"
    "Connection: close\r\n"
    "Content-Security-Policy: default-src 'self'; img-src data:; base-uri 'none'\r\n"
    "X-Content-Type-Options: nosniff\r\n";

std::string serialise(Response response, beast::verb method = beast::verb::get) {
  if (method == beast::verb::options) {
    response.body.clear();
  }
  const auto code = static_cast<unsigned>(response.status);
  return fmt::format("HTTP/1.1 {} {}\r\nContent-Type: {}\r\nContent-Length: {}\r\n{}{}\r\n{}", code,
                     std::string{beast::obsolete_reason(beast::int_to_status(code))}, response.type,
                     response.body.size(), response.is_provisional ? "Retry-After: 1\r\n" : "", fixed_headers,
                     method == beast::verb::head ? "" : response.body);
}

// Removes the text up to `separator` from `rest`, and gives it.
std::string_view take_until(std::string_view& rest, char separator) {
  const std::string_view taken = rest.substr(0, rest.find(separator));
  rest.remove_prefix(std::min(rest.size(), taken.size() + 1));
  return taken;
}

std::string unescape(std::string_view text) {
  std::string plain;
  for (std::size_t at = 0; at < text.size(); ++at) {
    const std::string_view digits = text.substr(at + 1, 2);
    unsigned char byte = 0;
    if (text[at] == '%' && std::from_chars(digits.begin(), digits.end(), byte, 16).ptr - digits.begin() == 2) {
      plain += static_cast<char>(byte);
      at += 2;
    } else {
      plain += text[at] == '+' ? ' ' : text[at];
    }
  }
  return plain;
}

// As in Patroni, a parameter without a value does not count, nor does one that is repeated.
Request split_target(std::string_view target) {
  Request request{.path = std::string{take_until(target, '?')}};
  while (!target.empty()) {
    std::string_view pair = take_until(target, '&');
    const std::string_view name = take_until(pair, '=');
    if (!pair.empty()) {
      request.query.try_emplace(unescape(name), unescape(pair));
    }
  }
  return request;
}

// The answer to what has arrived, or nothing while the header is incomplete. A body is never read.
std::string answer_to(const std::string& received, const Handler& handler) {
  beast::request_parser<beast::empty_body> parser;
  parser.header_limit(max_header_bytes);
  boost::beast::error_code error;
  parser.put(boost::asio::buffer(received), error);
  if (error == beast::error::need_more && received.size() < max_header_bytes) {
    return {};
  }
  if (error == beast::error::need_more || error == beast::error::header_limit) {
    return serialise({Status::header_too_large, fmt::format("A header may have {} bytes.\n", max_header_bytes)});
  }
  if (error) {
    return serialise({Status::bad_request, fmt::format("The request is malformed: {}.\n", error.message())});
  }
  const beast::verb method = parser.get().method();
  if (method != beast::verb::get && method != beast::verb::head && method != beast::verb::options) {
    return serialise({Status::method_not_allowed, "This port is read-only. Use efmctl to change anything.\n"});
  }
  try {
    return serialise(handler(split_target(std::string{parser.get().target()})), method);
  } catch (const std::exception& failure) {
    return serialise({Status::bad_request, fmt::format("{}\n", failure.what())}, method);
  }
}

}  // namespace

class Server::Exchange {
 public:
  Exchange(Server& server, host::Descriptor socket)
      : server_{server},
        stream_{std::move(socket), server.tls_},
        watch_{server.loop_, stream_.descriptor()},
        timer_{server.loop_, [this] { end(); }} {
    timer_.arm(host::now() + max_exchange_time);
    watch_.when_readable([this] { receive(); });
  }

 private:
  using Step = void (Exchange::*)();

  void receive() {
    std::array<char, max_header_bytes> buffer{};
    const Transfer transfer = stream_.read(std::span{buffer}.first(max_header_bytes - received_.size()));
    received_.append(buffer.data(), transfer.bytes);
    if (transfer.bytes > 0) {
      unsent_ = answer_to(received_, server_.handler_);
    }
    unsent_.empty() ? resume(transfer.next, &Exchange::receive) : send();
  }

  void send() {
    const Transfer transfer = stream_.write(unsent_);
    unsent_.erase(0, transfer.bytes);
    if (!unsent_.empty()) {
      return resume(transfer.next, &Exchange::send);
    }
    stream_.finish();
    resume(Next::readable, &Exchange::drain);
  }

  // Closing with unread bytes would reset the connection, and the client could lose the answer.
  void drain() { resume(stream_.discard(), &Exchange::drain); }

  void resume(Next next, Step step) {
    const auto go_on = [this, step] { (this->*step)(); };
    switch (next) {
      case Next::readable:
        return watch_.when_readable(go_on);
      case Next::writable:
        return watch_.when_writable(go_on);
      case Next::closed:
        return end();
    }
  }

  void end() {
    server_.exchanges_.remove_if([this](const Exchange& each) { return &each == this; });
  }

  Server& server_;
  Stream stream_;
  host::Watch watch_;
  host::Timer timer_;
  std::string received_;
  std::string unsent_;
};

Server::Server(host::EventLoop& loop, host::Descriptor listening, TlsContext tls, Handler handler)
    : loop_{loop},
      tls_{std::move(tls)},
      handler_{std::move(handler)},
      acceptor_{loop, std::move(listening), [this](host::Descriptor socket) { admit(std::move(socket)); }} {}

Server::~Server() = default;

void Server::admit(host::Descriptor socket) {
  if (exchanges_.size() >= max_connections) {
    exchanges_.pop_front();
  }
  try {
    exchanges_.emplace_back(*this, std::move(socket));
  } catch (const std::exception& error) {
    log::debug("An HTTP connection was dropped: {}", error.what());
  }
}

}  // namespace efm::http
