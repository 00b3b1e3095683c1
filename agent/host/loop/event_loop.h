// The one thread that runs the mesh, the control socket and the core. Nothing on it may block.
#pragma once

#include <functional>
#include <memory>

#include "core/base/types.h"

namespace efm::host {

// Must outlive everything that is made with it.
class EventLoop {
 public:
  struct Context;  // Defined in host/loop/asio.h.

  EventLoop();
  ~EventLoop();

  // Runs handlers on the calling thread until stop(). An exception from a handler passes through.
  // It may be called again afterwards.
  void run();

  // These two may be called from any thread.
  void stop();
  void post(std::function<void()> handler);

  // Runs `handler` on the loop each time the process gets `signal`.
  void on_signal(int signal, std::function<void()> handler);

  Context& context() { return *context_; }

 private:
  std::unique_ptr<Context> context_;
};

// Waits for a descriptor, which must outlive it. Each wait fires once, and never after the watch is destroyed.
class Watch {
 public:
  Watch(EventLoop& loop, int descriptor);
  ~Watch();

  void when_readable(std::function<void()> handler);
  void when_writable(std::function<void()> handler);
  // The other end is gone altogether, which is more than having shut down its sending side.
  void when_hung_up(std::function<void()> handler);

 private:
  struct State;
  std::shared_ptr<State> state_;
};

// A one-shot timer on CLOCK_BOOTTIME, so that one which fell due during a suspend fires on waking.
// Its handler may arm it again or destroy it.
class Timer {
 public:
  Timer(EventLoop& loop, std::function<void()> handler);
  ~Timer();

  // Replaces any earlier time. A time in the past fires on the loop's next turn.
  void arm(Instant when);
  void cancel();

 private:
  class Impl;
  std::unique_ptr<Impl> impl_;
};

}  // namespace efm::host
