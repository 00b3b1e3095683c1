// The event loop's insides, for the few source files that use Asio themselves. Never include it from a header.
#pragma once

#include <exception>
#include <list>
#include <utility>

#include <boost/asio/executor_work_guard.hpp>
#include <boost/asio/io_context.hpp>
#include <boost/asio/signal_set.hpp>

#include "host/loop/event_loop.h"

namespace efm::host {

struct EventLoop::Context {
  boost::asio::io_context io{1};
  // Without it, the loop would stop whenever it has nothing to wait for.
  boost::asio::executor_work_guard<boost::asio::io_context::executor_type> work{io.get_executor()};
  std::list<boost::asio::signal_set> signals;
};

// Completes a co_spawn so that an exception leaves EventLoop::run(); asio::detached would swallow it.
inline void rethrow_failure(const std::exception_ptr& failure) {
  if (failure) {
    std::rethrow_exception(failure);
  }
}

}  // namespace efm::host
