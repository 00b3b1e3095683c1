#include "api/control_server.h"

#include <fmt/core.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <list>
#include <optional>
#include <utility>

#include "api/control_access.h"
#include "host/loop/clock.h"
#include "host/net/acceptor.h"
#include "host/process/account.h"

namespace efm::api {
namespace {

std::string encode_answer(std::string_view verdict, std::string_view text) {
  return fmt::format("{} {} {}\n{}", control_version, verdict, text.size(), text);
}

// So short an answer fits into a new socket's buffer, so a refused caller takes up no place.
void turn_away(const host::Descriptor& socket, std::string_view why) {
  const std::string answer = encode_answer(control_refused, why);
  ::send(socket.get(), answer.data(), answer.size(), MSG_NOSIGNAL);
}

// One request and its answer.
class Exchange {
 public:
  struct Callbacks {
    std::function<void(std::string)> on_request;
    std::function<void()> on_done;  // Destroys the exchange.
  };

  Exchange(host::EventLoop& loop, host::Descriptor socket, Duration transfer_timeout, Callbacks callbacks)
      : socket_(std::move(socket)),
        transfer_timeout_(transfer_timeout),
        callbacks_(std::move(callbacks)),
        watch_(loop, socket_.get()),
        timer_(loop, [this] { time_out(); }) {
    timer_.arm(host::now() + transfer_timeout_);
    watch_.when_readable([this] { read_request(); });
  }

  void respond(std::string_view response) {
    if (response.size() > max_response_size) {
      answer(control_failed, fmt::format("the response exceeds the limit of {} bytes", max_response_size));
    } else {
      answer(control_ok, response);
    }
  }

 private:
  void read_request() {
    std::array<char, 65536> chunk;
    const ssize_t count = ::recv(socket_.get(), chunk.data(), chunk.size(), 0);
    if (count == 0 || (count < 0 && errno != EAGAIN)) {
      finish();
      return;
    }
    const std::string_view received(chunk.data(), static_cast<std::size_t>(std::max<ssize_t>(count, 0)));
    const std::size_t line_end = received.find('\n');
    request_ += received.substr(0, line_end);
    if (request_.size() > max_request_size) {
      answer(control_refused, fmt::format("the request exceeds the limit of {} bytes", max_request_size));
    } else if (line_end == std::string_view::npos) {
      watch_.when_readable([this] { read_request(); });
    } else {
      timer_.cancel();
      watch_.when_hung_up([this] { finish(); });
      callbacks_.on_request(std::move(request_));
    }
  }

  void answer(std::string_view verdict, std::string_view text) {
    if (answer_.empty()) {
      answer_ = encode_answer(verdict, text);
      timer_.arm(host::now() + transfer_timeout_);
      // At once, so that a handler may answer and then stop the agent.
      send_some();
      watch_.when_writable([this] { write_answer(); });
    }
  }

  // False if the client has gone.
  bool send_some() {
    const ssize_t count = ::send(socket_.get(), answer_.data() + sent_, answer_.size() - sent_, MSG_NOSIGNAL);
    sent_ += static_cast<std::size_t>(std::max<ssize_t>(count, 0));
    return count >= 0 || errno == EAGAIN;
  }

  void write_answer() {
    if (send_some() && sent_ < answer_.size()) {
      watch_.when_writable([this] { write_answer(); });
    } else {
      finish();
    }
  }

  void time_out() {
    if (answer_.empty()) {
      turn_away(socket_, "no whole request line came within " + to_string(transfer_timeout_));
    }
    finish();
  }

  void finish() { std::exchange(callbacks_.on_done, nullptr)(); }

  host::Descriptor socket_;
  Duration transfer_timeout_;
  Callbacks callbacks_;
  std::string request_;
  std::string answer_;
  std::size_t sent_ = 0;
  host::Watch watch_;
  host::Timer timer_;
};

}  // namespace

class ControlServer::Impl {
 public:
  Impl(host::EventLoop& loop, ControlOptions options, ControlHandler handler)
      : loop_(loop),
        options_(std::move(options)),
        handler_(std::move(handler)),
        group_(host::find_group(options_.group)),
        acceptor_(loop, listen_for_control(options_.socket, group_),
                  [this](host::Descriptor socket) { accept(std::move(socket)); }) {}

  ~Impl() { ::unlink(options_.socket.c_str()); }

 private:
  void accept(host::Descriptor socket) {
    const std::optional<Caller> caller = authorise_caller(socket.get(), group_);
    if (!caller) {
      turn_away(socket, fmt::format("permission denied: only root, the agent's user and members of group {} may use it",
                                    options_.group));
    } else if (exchanges_.size() >= max_control_connections) {
      turn_away(socket, fmt::format("it is busy with {} other commands; try again", max_control_connections));
    } else {
      start_exchange(std::move(socket), *caller);
    }
  }

  void start_exchange(host::Descriptor socket, Caller caller) {
    const auto place = exchanges_.emplace(exchanges_.end());
    Exchange::Callbacks callbacks{
        .on_request = [this, place, caller](std::string line) { handler_(std::move(line), caller, responder(*place)); },
        .on_done = [this, place] { exchanges_.erase(place); }};
    *place = std::make_shared<Exchange>(loop_, std::move(socket), options_.transfer_timeout, std::move(callbacks));
  }

  static Respond responder(std::weak_ptr<Exchange> exchange) {
    return [exchange = std::move(exchange)](const std::string& response) {
      if (const auto alive = exchange.lock()) {
        alive->respond(response);
      }
    };
  }

  host::EventLoop& loop_;
  ControlOptions options_;
  ControlHandler handler_;
  std::optional<gid_t> group_;
  std::list<std::shared_ptr<Exchange>> exchanges_;
  host::Acceptor acceptor_;
};

ControlServer::ControlServer(host::EventLoop& loop, const ControlOptions& options, ControlHandler handler)
    : impl_(std::make_unique<Impl>(loop, options, std::move(handler))) {}

ControlServer::~ControlServer() = default;

}  // namespace efm::api
