#include "mesh/connection.h"

#include <fmt/core.h>

#include <utility>

#include <boost/asio/co_spawn.hpp>
#include <boost/asio/ip/tcp.hpp>
#include <boost/asio/read.hpp>
#include <boost/asio/redirect_error.hpp>
#include <boost/asio/ssl/stream.hpp>
#include <boost/asio/steady_timer.hpp>
#include <boost/asio/use_awaitable.hpp>
#include <boost/asio/write.hpp>

#include "host/loop/asio.h"
#include "mesh/tcp.h"
#include "mesh/x509.h"

namespace efm::mesh {
namespace {

namespace asio = boost::asio;
using asio::awaitable;
using asio::use_awaitable;
using boost::system::error_code;

asio::ip::tcp::socket adopt_socket(asio::io_context& io, host::Descriptor socket) {
  // Asio needs the family only for calls that are not made here.
  asio::ip::tcp::socket adopted(io, asio::ip::tcp::v6(), socket.get());
  socket.release();
  return adopted;
}

SSL* make_tls_session(const TlsCredentials& credentials) {
  SSL* session = SSL_new(credentials.context.get());
  require_openssl(session != nullptr, "cannot start a TLS session");
  return session;
}

}  // namespace

// Lives until its coroutines have ended, which may be after the Connection is gone.
class Connection::Session : public std::enable_shared_from_this<Session> {
 public:
  Session(asio::io_context& io, Connection& connection, Owner& owner, Setup setup)
      : dialled(std::move(setup.dialled)),
        source(remote_address(setup.socket.get())),
        connection_(connection),
        owner_(&owner),
        own_hello_(std::move(setup.hello)),
        stream_(adopt_socket(io, std::move(setup.socket)), make_tls_session(setup.tls)),
        handshake_timer_(io, handshake_timeout) {}

  void start() {
    handshake_timer_.async_wait([self = shared_from_this()](const error_code& error) {
      if (!error && !self->is_open_) {
        self->give_up_handshake();
      }
    });
    spawn(&Session::run);
  }

  void send(Message message) {
    outbox_.push(std::move(message));
    if (!std::exchange(is_writing_, true)) {
      spawn(&Session::write_messages);
    }
  }

  // Makes every pending operation fail, and so ends the coroutines.
  void close() {
    owner_ = nullptr;
    handshake_timer_.cancel();
    error_code ignored;
    stream_.next_layer().close(ignored);
  }

  int descriptor() { return stream_.next_layer().native_handle(); }
  bool has_opened() const { return is_open_; }

  const std::optional<NodeName> dialled;
  const std::string source;
  std::optional<Hello> peer;

 private:
  void spawn(awaitable<void> (Session::*task)()) {
    asio::co_spawn(stream_.get_executor(), supervise(shared_from_this(), task), host::rethrow_failure);
  }

  // Whatever the network or the peer does wrong ends this connection and nothing else.
  static awaitable<void> supervise(std::shared_ptr<Session> self, awaitable<void> (Session::*task)()) {
    try {
      co_await ((*self).*task)();
      co_return;
    } catch (const ProtocolError& error) {
      self->refusal_ = Refusal{Refusal::By::us, error.what()};
    } catch (const boost::system::system_error& error) {
      self->note_failure(error.code());
    }
    co_await self->finish();
  }

  awaitable<void> run() {
    co_await stream_.async_handshake(dialled ? asio::ssl::stream_base::client : asio::ssl::stream_base::server,
                                     use_awaitable);
    co_await exchange_hellos();
    if (refusal_ || owner_ == nullptr) {
      co_await finish();
      co_return;
    }
    is_open_ = true;
    handshake_timer_.cancel();
    owner_->on_open(connection_);
    co_await read_messages();
  }

  // Both ends do the same: say hello, judge the other's, give the verdict, hear the other's.
  awaitable<void> exchange_hellos() {
    co_await write_frame(encode_hello(own_hello_));
    const FrameType first = co_await read_frame();
    if (first != FrameType::hello) {
      throw ProtocolError("the first frame is not a hello");
    }
    if (const auto why = judge(decode_hello(body_))) {
      refusal_ = Refusal{Refusal::By::us, *why};
      co_await write_frame(encode_frame(FrameType::refusal, why->substr(0, max_frame_body_size)));
      co_return;
    }
    co_await write_frame(encode_frame(FrameType::welcome, {}));
    const FrameType verdict = co_await read_frame();
    if (verdict == FrameType::refusal) {
      refusal_ = Refusal{Refusal::By::peer, body_};
    } else if (verdict != FrameType::welcome) {
      throw ProtocolError("the second frame is neither a welcome nor a refusal");
    }
  }

  std::optional<std::string> judge(const Hello& hello) {
    const NodeName& name = hello.node.name;
    X509* certificate = SSL_get0_peer_certificate(stream_.native_handle());
    if (certificate == nullptr || !certifies(*certificate, name)) {
      return fmt::format("the certificate of the node that calls itself {} is for another address", name);
    }
    if (dialled && name != *dialled) {
      return fmt::format("the agent dialled as {} is {}; the nodes file must list it under that name", *dialled, name);
    }
    peer = hello;
    return owner_ != nullptr ? owner_->judge(hello) : std::nullopt;
  }

  awaitable<void> read_messages() {
    Reassembler reassembler;
    while (owner_ != nullptr) {
      const FrameType type = co_await read_frame();
      if (type != FrameType::fragment) {
        throw ProtocolError("a handshake frame came after the handshake");
      }
      auto message = reassembler.add(decode_fragment(body_));
      if (message && owner_ != nullptr) {
        owner_->on_message(connection_, std::move(*message));
      }
    }
  }

  awaitable<void> write_messages() {
    while (auto frame = outbox_.next_frame()) {
      co_await write_frame(std::move(*frame));
    }
    is_writing_ = false;
  }

  // Leaves the frame's body in body_.
  awaitable<FrameType> read_frame() {
    body_.resize(frame_header_size);
    co_await asio::async_read(stream_, asio::buffer(body_), use_awaitable);
    const FrameHeader header = decode_frame_header(body_);
    body_.resize(header.body_size);
    co_await asio::async_read(stream_, asio::buffer(body_), use_awaitable);
    co_return header.type;
  }

  awaitable<void> write_frame(std::string frame) {
    co_await asio::async_write(stream_, asio::buffer(frame), use_awaitable);
  }

  // A connection that merely breaks is no refusal.
  void note_failure(const error_code& error) {
    if (!refusal_ && error.category() == asio::error::get_ssl_category()) {
      refusal_ =
          explain_tls_failure(static_cast<unsigned>(error.value()), SSL_get_verify_result(stream_.native_handle()));
    }
  }

  void give_up_handshake() {
    // An agent that we dial and that stays silent is frozen or cut off, which its missing heartbeats show.
    if (!refusal_ && !dialled) {
      refusal_ = Refusal{Refusal::By::us, "it did not finish the handshake within " + to_string(handshake_timeout)};
    }
    report_closed();
  }

  awaitable<void> finish() {
    if (!is_open_ && refusal_ && refusal_->by == Refusal::By::us) {
      co_await let_peer_read_refusal();
    }
    report_closed();
  }

  // Closing with unread input resets the connection, and the reset may overtake our reason.
  // The handshake timer bounds the wait.
  awaitable<void> let_peer_read_refusal() {
    error_code error;
    stream_.next_layer().shutdown(asio::socket_base::shutdown_send, error);
    body_.resize(max_frame_body_size);
    while (!error) {
      co_await stream_.next_layer().async_read_some(asio::buffer(body_), asio::redirect_error(use_awaitable, error));
    }
  }

  void report_closed() {
    Owner* owner = owner_;
    close();
    if (owner != nullptr) {
      owner->on_closed(connection_, refusal_);
    }
  }

  Connection& connection_;  // Valid while there is an owner.
  Owner* owner_;
  Hello own_hello_;
  asio::ssl::stream<asio::ip::tcp::socket> stream_;
  asio::steady_timer handshake_timer_;
  std::string body_;
  Outbox outbox_;
  std::optional<Refusal> refusal_;
  bool is_open_ = false;
  bool is_writing_ = false;
};

Connection::Connection(host::EventLoop& loop, Owner& owner, Setup setup)
    : session_(std::make_shared<Session>(loop.context().io, *this, owner, std::move(setup))) {
  session_->start();
}

Connection::~Connection() {
  session_->close();
}

void Connection::send(Message message) {
  session_->send(std::move(message));
}

bool Connection::has_opened() const {
  return session_->has_opened();
}

bool Connection::is_stalled() const {
  return is_backing_off(session_->descriptor());
}

const std::optional<NodeName>& Connection::dialled() const {
  return session_->dialled;
}

const std::string& Connection::source() const {
  return session_->source;
}

const std::optional<Hello>& Connection::peer() const {
  return session_->peer;
}

const std::string& Connection::who() const {
  if (peer()) {
    return peer()->node.name;
  }
  return dialled() ? *dialled() : source();
}

}  // namespace efm::mesh
