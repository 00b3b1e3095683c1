#include "host/log/syslog_client.h"

#include <strings.h>
#include <sys/socket.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <stdexcept>

#include "host/error.h"
#include "host/loop/clock.h"
#include "host/net/resolver.h"
#include "host/text.h"

namespace efm::host {
namespace {

constexpr Duration max_syslog_wait{2000};
// What rsyslog takes by default, less the header.
constexpr std::size_t max_syslog_text_bytes = 7680;

int facility_number(const std::string& name) {
  constexpr std::array names{"kern",   "user",   "mail",     "daemon", "auth",   "syslog", "lpr",    "news",
                             "uucp",   "cron",   "authpriv", "ftp",    "ntp",    "audit",  "alert",  "clock",
                             "local0", "local1", "local2",   "local3", "local4", "local5", "local6", "local7"};
  for (std::size_t number = 0; number < names.size(); ++number) {
    if (::strcasecmp(name.c_str(), names[number]) == 0) {
      return static_cast<int>(number);
    }
  }
  throw std::invalid_argument(fmt::format("\"{}\" is not a syslog facility; use one of LOCAL0 to LOCAL7", name));
}

int severity_number(log::Level level) {
  constexpr std::array by_level{7, 6, 4, 3};
  return by_level.at(static_cast<std::size_t>(level));
}

// Empty, with errno set, if it fails.
Descriptor connect_to_receiver(const IpAddress& address, int type) {
  Descriptor socket(::socket(address.family(), type | SOCK_CLOEXEC, 0));
  // On Linux this limits connect as well as write.
  const timeval limit{.tv_sec = std::chrono::duration_cast<std::chrono::seconds>(max_syslog_wait).count()};
  if (!socket || ::setsockopt(socket.get(), SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit) != 0 ||
      ::connect(socket.get(), address.socket_address(), address.socket_address_size()) != 0) {
    errno = errno == EINPROGRESS ? ETIMEDOUT : errno;
    return {};
  }
  return socket;
}

}  // namespace

SyslogClient::SyslogClient(SyslogSettings settings)
    : settings_(std::move(settings)), facility_(facility_number(settings_.facility)) {}

void SyslogClient::send(log::Level level, WallTime time, std::string_view line) {
  if (!socket_ || has_receiver_hung_up()) {
    connect();
  }
  const std::string message =
      fmt::format("<{}>1 {} {} efm {} - - {}{}", facility_ * 8 + severity_number(level), to_iso8601(time), host_name(),
                  ::getpid(), shorten(line, max_syslog_text_bytes), settings_.use_tcp ? "\n" : "");
  const ssize_t sent = ::send(socket_.get(), message.data(), message.size(), MSG_NOSIGNAL);
  if (sent != static_cast<ssize_t>(message.size())) {
    errno = sent >= 0 || errno == EAGAIN ? ETIMEDOUT : errno;
    socket_.reset();
    throw_errno("cannot send to syslog at {} port {}", settings_.host, settings_.port);
  }
}

void SyslogClient::connect() {
  std::vector<IpAddress> addresses = resolve(settings_.host, Deadline(max_syslog_wait));
  // UDP cannot tell which address has a listener, and IPv4 is the likelier.
  std::stable_partition(addresses.begin(), addresses.end(), [](const IpAddress& address) { return !address.is_v6(); });
  int cause = 0;
  for (const IpAddress& address : addresses) {
    socket_ = connect_to_receiver(address.with_port(settings_.port), settings_.use_tcp ? SOCK_STREAM : SOCK_DGRAM);
    if (socket_) {
      return;
    }
    cause = errno;
  }
  errno = cause;
  throw_errno("cannot connect to syslog at {} port {}", settings_.host, settings_.port);
}

// A receiver never speaks, and the first write after it has left would vanish without an error.
bool SyslogClient::has_receiver_hung_up() const {
  return settings_.use_tcp && Deadline(Duration::zero()).wait_readable(socket_.get());
}

}  // namespace efm::host
