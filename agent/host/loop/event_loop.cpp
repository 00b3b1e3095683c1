#include "host/loop/event_loop.h"

#include <sys/timerfd.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <utility>

#include <boost/asio/posix/stream_descriptor.hpp>
#include <boost/asio/post.hpp>

#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/loop/asio.h"

namespace efm::host {
namespace {

namespace asio = boost::asio;

void await_signal(asio::signal_set& signals, std::function<void()> handler) {
  signals.async_wait([&signals, handler = std::move(handler)](const boost::system::error_code& error, int) {
    if (!error) {
      await_signal(signals, handler);
      handler();
    }
  });
}

// Asio installs its handler without SA_RESTART, which would make system calls on other threads fail with EINTR.
void restart_calls_interrupted_by(int signal) {
  struct sigaction action {};
  ::sigaction(signal, nullptr, &action);
  action.sa_flags |= SA_RESTART;
  ::sigaction(signal, &action, nullptr);
}

Descriptor make_boot_timer() {
  Descriptor timer(::timerfd_create(CLOCK_BOOTTIME, TFD_NONBLOCK | TFD_CLOEXEC));
  if (!timer) {
    throw_errno("cannot create a timer");
  }
  return timer;
}

}  // namespace

EventLoop::EventLoop() : context_(std::make_unique<Context>()) {}

EventLoop::~EventLoop() = default;

void EventLoop::run() {
  context_->io.run();
  // Afterwards, so that a stop() that comes before run() is not forgotten.
  context_->io.restart();
}

void EventLoop::stop() {
  context_->io.stop();
}

void EventLoop::post(std::function<void()> handler) {
  asio::post(context_->io, std::move(handler));
}

void EventLoop::on_signal(int signal, std::function<void()> handler) {
  await_signal(context_->signals.emplace_back(context_->io, signal), std::move(handler));
  restart_calls_interrupted_by(signal);
}

struct Watch::State : std::enable_shared_from_this<State> {
  using Stream = asio::posix::basic_stream_descriptor<asio::io_context::executor_type>;

  State(asio::io_context& io, int number) : descriptor(io, number) {}

  void wait(Stream::wait_type type, std::function<void()> handler) {
    descriptor.async_wait(type, [alive = weak_from_this(), handler = std::move(handler)](boost::system::error_code) {
      if (!alive.expired()) {
        handler();
      }
    });
  }

  Stream descriptor;
};

Watch::Watch(EventLoop& loop, int descriptor) : state_(std::make_shared<State>(loop.context().io, descriptor)) {}

Watch::~Watch() {
  state_->descriptor.release();
}

void Watch::when_readable(std::function<void()> handler) {
  state_->wait(State::Stream::wait_read, std::move(handler));
}

void Watch::when_writable(std::function<void()> handler) {
  state_->wait(State::Stream::wait_write, std::move(handler));
}

void Watch::when_hung_up(std::function<void()> handler) {
  state_->wait(State::Stream::wait_error, std::move(handler));
}

class Timer::Impl {
 public:
  Impl(EventLoop& loop, std::function<void()> handler)
      : handler_(std::move(handler)), timer_(make_boot_timer()), watch_(loop, timer_.get()) {
    await_expiry();
  }

  // Zero disarms. Either way the kernel forgets an expiry that has not been read.
  void set(Duration since_boot) {
    const auto seconds = std::chrono::duration_cast<std::chrono::seconds>(since_boot);
    const std::chrono::nanoseconds rest = since_boot - seconds;
    const itimerspec setting{.it_value = {.tv_sec = seconds.count(), .tv_nsec = rest.count()}};
    if (::timerfd_settime(timer_.get(), TFD_TIMER_ABSTIME, &setting, nullptr) != 0) {
      throw_errno("cannot set a timer");
    }
  }

 private:
  void await_expiry() {
    watch_.when_readable([this] {
      std::uint64_t expiries = 0;
      const bool is_due = ::read(timer_.get(), &expiries, sizeof expiries) > 0;
      await_expiry();
      if (is_due) {
        const auto handler = handler_;  // It may destroy this timer.
        handler();
      }
    });
  }

  std::function<void()> handler_;
  Descriptor timer_;
  Watch watch_;
};

Timer::Timer(EventLoop& loop, std::function<void()> handler)
    : impl_(std::make_unique<Impl>(loop, std::move(handler))) {}

Timer::~Timer() = default;

void Timer::arm(Instant when) {
  impl_->set(std::max(when.time_since_epoch(), Duration{1}));
}

void Timer::cancel() {
  impl_->set(Duration::zero());
}

}  // namespace efm::host
