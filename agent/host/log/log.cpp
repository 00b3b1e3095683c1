#include "host/log/log.h"

#include <fcntl.h>
#include <spdlog/async_logger.h>
#include <spdlog/details/null_mutex.h>
#include <spdlog/details/thread_pool.h>
#include <spdlog/sinks/base_sink.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <cstdlib>
#include <mutex>

#include "host/error.h"
#include "host/files/files.h"
#include "host/log/syslog_client.h"
#include "host/loop/blocked_signals.h"
#include "host/loop/clock.h"
#include "host/loop/deadline.h"
#include "host/text.h"

namespace efm::host::log {
namespace {

constexpr std::size_t max_waiting_lines = 512;
constexpr std::size_t max_line_bytes = 8192;
constexpr Duration flush_check_period{2};
// An output that stays broken is reported this often.
constexpr Duration complaint_period = std::chrono::minutes{10};

// Writes one line, and may block or throw. It is called from one thread only.
using Writer = std::function<void(Level, WallTime, std::string_view)>;

// Our levels are spdlog's, from its second on.
spdlog::level::level_enum to_spdlog(Level level) {
  return static_cast<spdlog::level::level_enum>(static_cast<int>(level) + spdlog::level::debug);
}

Level from_spdlog(spdlog::level::level_enum level) {
  return static_cast<Level>(level - spdlog::level::debug);
}

std::string format_line(Level level, WallTime time, std::string_view text) {
  constexpr std::array names{"DEBUG", "INFO", "WARN", "ERROR"};
  return fmt::format("{} {:5} {}\n", to_iso8601(time), names.at(static_cast<std::size_t>(level)), text);
}

void write_to_stderr(Level level, WallTime time, std::string_view text) {
  // There is nowhere left to report a failure.
  std::ignore = write_all(STDERR_FILENO, format_line(level, time, text));
}

Writer file_writer(const std::filesystem::path& path) {
  return [path, file = std::make_shared<Descriptor>()](Level level, WallTime time, std::string_view text) {
    if (!*file) {
      make_directories(path.parent_path(), {.mode = 0755});
      file->reset(::open(path.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC | O_NOFOLLOW, 0640));
    }
    if (!*file || !write_all(file->get(), format_line(level, time, text))) {
      throw_errno("cannot write the log file {}", path.string());
    }
  };
}

Writer syslog_writer(const SyslogSettings& settings) {
  return [client = std::make_shared<SyslogClient>(settings)](Level level, WallTime time, std::string_view text) {
    client->send(level, time, text);
  };
}

void complain(std::string_view text);

// One destination, with a queue and a thread of its own so that it cannot hold up another.
class Output : public spdlog::sinks::base_sink<spdlog::details::null_mutex> {
 public:
  // It is never destroyed, since its thread could be stuck on a disk.
  static Output* start() {
    const BlockedSignals blocked;
    const auto output = std::make_shared<Output>();
    output->logger_ = std::make_shared<spdlog::async_logger>("", output, output->queue_,
                                                             spdlog::async_overflow_policy::overrun_oldest);
    output->logger_->set_level(spdlog::level::debug);
    return output.get();
  }

  // The output's thread makes the switch, because even closing a file can block.
  void switch_to(Writer writer) {
    const std::lock_guard lock(next_writer_mutex_);
    next_writer_ = std::move(writer);
  }

  void post(Level level, std::string_view line) {
    ++posted_;
    logger_->log(to_spdlog(level), spdlog::string_view_t(line.data(), line.size()));
  }

  bool has_caught_up() const { return handled_ + queue_->overrun_counter() >= posted_; }

 private:
  void sink_it_(const spdlog::details::log_msg& message) override {
    adopt_next_writer();
    const WallTime time = std::chrono::time_point_cast<Duration>(message.time);
    try {
      if (const std::size_t lost = queue_->overrun_counter(); lost > reported_as_lost_) {
        writer_(Level::warning, time, fmt::format("the log fell behind and lost {} lines", lost - reported_as_lost_));
        reported_as_lost_ = lost;
      }
      writer_(from_spdlog(message.level), time, {message.payload.data(), message.payload.size()});
    } catch (const std::exception& failure) {
      if (now() >= next_complaint_) {
        next_complaint_ = now() + complaint_period;
        complain(failure.what());
      }
    }
    ++handled_;
  }

  void flush_() override {}

  void adopt_next_writer() {
    std::unique_lock lock(next_writer_mutex_);
    Writer next = std::exchange(next_writer_, nullptr);
    lock.unlock();
    if (next) {
      writer_ = std::move(next);
      next_complaint_ = {};
    }
  }

  std::shared_ptr<spdlog::details::thread_pool> queue_ = std::make_shared<spdlog::details::thread_pool>(
      max_waiting_lines, 1, [] { ::pthread_setname_np(::pthread_self(), "log"); });
  std::shared_ptr<spdlog::async_logger> logger_;
  std::atomic<std::size_t> posted_ = 0;
  std::atomic<std::size_t> handled_ = 0;
  std::mutex next_writer_mutex_;
  Writer next_writer_;

  // The output's thread alone uses these.
  Writer writer_;
  std::size_t reported_as_lost_ = 0;
  Instant next_complaint_;
};

// An output that costs nothing until it is first switched on.
class OptionalOutput {
 public:
  void configure(Writer writer) {
    const bool is_wanted = writer != nullptr;
    if (is_wanted) {
      std::call_once(started_, [this] { output_ = Output::start(); });
      output_.load()->switch_to(std::move(writer));
    }
    is_on_ = is_wanted;
  }

  void post(Level level, std::string_view line) const {
    if (is_on_) {
      output_.load()->post(level, line);
    }
  }

  bool has_caught_up() const { return output_ == nullptr || output_.load()->has_caught_up(); }

 private:
  std::once_flag started_;
  std::atomic<Output*> output_ = nullptr;
  std::atomic<bool> is_on_ = false;
};

std::atomic<Level> lowest_level = Level::info;
OptionalOutput file_output;
OptionalOutput syslog_output;

OptionalOutput& stderr_output() {
  static OptionalOutput output;
  static std::once_flag started;
  std::call_once(started, [] {
    output.configure(write_to_stderr);
    std::atexit([] { flush(); });
  });
  return output;
}

void complain(std::string_view text) {
  stderr_output().post(Level::error, one_line(text));
}

}  // namespace

void configure(const LogSettings& settings) {
  lowest_level = settings.level;
  file_output.configure(settings.file.empty() ? nullptr : file_writer(settings.file));
  try {
    syslog_output.configure(settings.syslog ? syslog_writer(*settings.syslog) : nullptr);
  } catch (const std::invalid_argument& failure) {
    complain(failure.what());
  }
}

void flush(Duration limit) {
  wait_until(Deadline(limit), flush_check_period, [] {
    return file_output.has_caught_up() && syslog_output.has_caught_up() && stderr_output().has_caught_up();
  });
}

bool is_enabled(Level level) {
  return level >= lowest_level;
}

void write(Level level, std::string_view message) {
  if (!is_enabled(level)) {
    return;
  }
  const std::string line = shorten(one_line(message), max_line_bytes);
  stderr_output().post(level, line);
  file_output.post(level, line);
  syslog_output.post(level, line);
}

void write_formatted(Level level, fmt::string_view format, fmt::format_args args) {
  if (is_enabled(level)) {
    write(level, fmt::vformat(format, args));
  }
}

}  // namespace efm::host::log
