#include "host/net/ping.h"

#include <netinet/icmp6.h>
#include <netinet/in.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>

#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/net/resolver.h"
#include "host/random.h"

namespace efm::host {
namespace {

// The header that names these clashes with the kernel's <linux/ip.h>.
constexpr std::uint8_t icmp_echo_request = 8;
constexpr std::uint8_t icmp_echo_reply = 0;

constexpr int min_echo_requests = 5;
constexpr Duration min_echo_interval{10};
constexpr Duration max_echo_interval{250};
// A raw socket also sees other programs' ICMP. This is more than its buffer holds.
constexpr int max_packets_per_look = 1024;

// The same in ICMP and ICMPv6.
struct Echo {
  std::uint8_t type = 0;
  std::uint8_t code = 0;
  std::uint16_t checksum = 0;
  std::uint16_t identifier = 0;
  std::uint16_t sequence = 0;
  std::uint64_t token = 0;
};

std::uint16_t internet_checksum(const Echo& echo) {
  std::uint32_t sum = 0;
  for (const std::uint16_t word : std::bit_cast<std::array<std::uint16_t, sizeof(Echo) / 2>>(echo)) {
    sum += word;
    sum = (sum & 0xFFFFU) + (sum >> 16U);
  }
  return static_cast<std::uint16_t>(~sum);
}

bool means_no_route(int code) {
  return code == ENETUNREACH || code == EHOSTUNREACH || code == ENETDOWN || code == EHOSTDOWN || code == EADDRNOTAVAIL;
}

class Pinger {
 public:
  explicit Pinger(const IpAddress& target) : target_(target) {
    const int protocol = target.is_v6() ? int{IPPROTO_ICMPV6} : int{IPPROTO_ICMP};
    for (const int type : {SOCK_DGRAM, SOCK_RAW}) {
      socket_.reset(::socket(target.family(), type | SOCK_CLOEXEC | SOCK_NONBLOCK, protocol));
      if (socket_) {
        has_ip_header_ = type == SOCK_RAW && !target.is_v6();
        return;
      }
    }
    throw_errno("cannot ping {}; give the agent CAP_NET_RAW, or put its group in net.ipv4.ping_group_range",
                target.to_string());
  }

  // False if there is no route.
  bool send_request() {
    Echo echo{.type = target_.is_v6() ? std::uint8_t{ICMP6_ECHO_REQUEST} : icmp_echo_request,
              .identifier = static_cast<std::uint16_t>(token_),
              .sequence = htons(++sequence_),
              .token = token_};
    // The kernel works out ICMPv6's checksum itself.
    echo.checksum = target_.is_v6() ? 0 : internet_checksum(echo);
    if (::sendto(socket_.get(), &echo, sizeof echo, 0, target_.socket_address(), target_.socket_address_size()) >= 0) {
      return true;
    }
    if (means_no_route(errno)) {
      return false;
    }
    throw_errno("cannot ping {}", target_.to_string());
  }

  bool wait_for_reply(const Deadline& deadline) const {
    while (deadline.wait_readable(socket_.get())) {
      if (has_reply()) {
        return true;
      }
      if (deadline.expired()) {
        break;
      }
    }
    return false;
  }

 private:
  bool has_reply() const {
    std::array<std::uint8_t, 128> packet{};
    for (int count = 0; count < max_packets_per_look; ++count) {
      const ssize_t size = ::recv(socket_.get(), packet.data(), packet.size(), 0);
      if (size < 0) {
        return false;
      }
      if (is_reply(std::span(packet).first(static_cast<std::size_t>(size)))) {
        return true;
      }
    }
    return false;
  }

  bool is_reply(std::span<const std::uint8_t> packet) const {
    const std::size_t start = has_ip_header_ && !packet.empty() ? (packet.front() & 0x0FU) * 4 : 0;
    Echo echo;
    if (packet.size() < start + sizeof echo) {
      return false;
    }
    std::memcpy(&echo, &packet[start], sizeof echo);
    return echo.type == (target_.is_v6() ? ICMP6_ECHO_REPLY : icmp_echo_reply) && echo.token == token_;
  }

  IpAddress target_;
  Descriptor socket_;
  bool has_ip_header_ = false;
  std::uint64_t token_ = random_u64();
  std::uint16_t sequence_ = 0;
};

PingResult ping_address(const IpAddress& target, const Deadline& deadline) {
  Pinger pinger(target);
  const Duration interval = std::clamp(deadline.remaining() / min_echo_requests, min_echo_interval, max_echo_interval);
  bool has_tried = false;
  bool has_route = false;
  while (!deadline.expired()) {
    has_tried = true;
    has_route = pinger.send_request() || has_route;
    if (pinger.wait_for_reply(deadline.within(interval))) {
      return {PingAnswer::answered};
    }
  }
  if (!has_tried || deadline.stop_requested()) {
    return {PingAnswer::could_not_ping, fmt::format("the ping of {} was cut short", target.to_string())};
  }
  if (!has_route) {
    return {PingAnswer::silent, fmt::format("there is no route to {}", target.to_string())};
  }
  return {PingAnswer::silent, fmt::format("{} does not answer a ping", target.to_string())};
}

}  // namespace

std::optional<std::string> why_cannot_ping() {
  for (const int type : {SOCK_DGRAM, SOCK_RAW}) {
    if (Descriptor(::socket(AF_INET, type | SOCK_CLOEXEC, IPPROTO_ICMP))) {
      return std::nullopt;
    }
  }
  return error_text(errno);
}

PingResult ping(const std::string& host, const Deadline& deadline) {
  try {
    // A slow name server must not leave so little time that a live host seems silent.
    return ping_address(resolve_or_recall(host, deadline.within(deadline.remaining() / 2)).front(), deadline);
  } catch (const std::exception& failure) {
    return {PingAnswer::could_not_ping, failure.what()};
  }
}

}  // namespace efm::host
