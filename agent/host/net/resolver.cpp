#include "host/net/resolver.h"

#include <netdb.h>
#include <sys/utsname.h>

#include <algorithm>
#include <atomic>
#include <future>
#include <map>
#include <memory>
#include <mutex>
#include <stdexcept>
#include <thread>

#include "host/error.h"
#include "host/files/descriptor.h"
#include "host/loop/blocked_signals.h"

namespace efm::host {
namespace {

// getaddrinfo cannot be interrupted, so each look-up that is given up keeps a thread until the resolver times out.
constexpr int max_running_lookups = 32;
std::atomic<int> running_lookups = 0;

// How long a name server gets when an earlier answer can stand in for it.
constexpr Duration max_refresh_time{100};

// The last answer for each name, whoever asked. The names come from the settings and from the members.
class KnownNames {
 public:
  void remember(const std::string& host, const std::vector<IpAddress>& addresses) {
    const std::lock_guard lock(mutex_);
    if (addresses_.size() < max_names || addresses_.contains(host)) {
      addresses_[host] = addresses;
    }
  }

  std::vector<IpAddress> recall(const std::string& host) {
    const std::lock_guard lock(mutex_);
    const auto found = addresses_.find(host);
    return found == addresses_.end() ? std::vector<IpAddress>{} : found->second;
  }

 private:
  static constexpr std::size_t max_names = 1024;

  std::mutex mutex_;
  std::map<std::string, std::vector<IpAddress>> addresses_;
};

// Never destroyed: a look-up that was given up may end while the program does.
KnownNames& known_names() {
  static auto* const names = new KnownNames;
  return *names;
}

std::runtime_error cannot_resolve(const std::string& host, std::string_view cause) {
  return std::runtime_error(fmt::format("cannot resolve \"{}\": {}", host, cause));
}

template <typename Answer>
struct Lookup {
  Lookup() { ++running_lookups; }
  Lookup(const Lookup&) = delete;
  Lookup& operator=(const Lookup&) = delete;
  ~Lookup() { --running_lookups; }

  Wakeup finished;
  std::promise<Answer> result;
};

template <typename Answer>
Answer look_up_in_time(Answer (*look_up)(const std::string&), const std::string& host, const Deadline& deadline) {
  const auto lookup = std::make_shared<Lookup<Answer>>();
  if (running_lookups > max_running_lookups) {
    throw cannot_resolve(host, fmt::format("{} earlier look-ups are still unanswered", max_running_lookups));
  }
  auto result = lookup->result.get_future();
  {
    const BlockedSignals blocked;
    std::thread([lookup, look_up, host] {
      try {
        lookup->result.set_value(look_up(host));
      } catch (const std::exception&) {
        lookup->result.set_exception(std::current_exception());
      }
      lookup->finished.notify();
    }).detach();
  }
  if (!deadline.wait_readable(lookup->finished.fd())) {
    throw cannot_resolve(host, "the name server did not answer in time");
  }
  return result.get();
}

using AddressList = std::unique_ptr<addrinfo, void (*)(addrinfo*)>;

AddressList ask_resolver(const std::string& host, int flags) {
  const addrinfo hints{.ai_flags = flags, .ai_family = AF_UNSPEC, .ai_socktype = SOCK_STREAM};
  addrinfo* first = nullptr;
  if (const int code = ::getaddrinfo(host.c_str(), nullptr, &hints, &first); code != 0) {
    throw cannot_resolve(host, code == EAI_SYSTEM ? error_text(errno) : ::gai_strerror(code));
  }
  return {first, ::freeaddrinfo};
}

std::string canonical_name(const std::string& host) {
  const AddressList list = ask_resolver(host, AI_CANONNAME);
  return list->ai_canonname != nullptr ? list->ai_canonname : host;
}

}  // namespace

std::vector<IpAddress> resolve(const std::string& host) {
  if (const auto numeric = IpAddress::parse(host)) {
    return {*numeric};
  }
  const AddressList list = ask_resolver(host, 0);
  std::vector<IpAddress> addresses;
  for (const addrinfo* entry = list.get(); entry != nullptr; entry = entry->ai_next) {
    const IpAddress address(entry->ai_addr, entry->ai_addrlen);
    if (std::find(addresses.begin(), addresses.end(), address) == addresses.end()) {
      addresses.push_back(address);
    }
  }
  known_names().remember(host, addresses);
  return addresses;
}

std::vector<IpAddress> resolve(const std::string& host, const Deadline& deadline) {
  if (const auto numeric = IpAddress::parse(host)) {
    return {*numeric};
  }
  return look_up_in_time<std::vector<IpAddress>>(resolve, host, deadline);
}

std::vector<IpAddress> resolve_or_recall(const std::string& host, const Deadline& deadline) {
  std::vector<IpAddress> known = known_names().recall(host);
  if (known.empty()) {
    return resolve(host, deadline);
  }
  try {
    return resolve(host, deadline.within(std::min(max_refresh_time, deadline.remaining() / 4)));
  } catch (const std::runtime_error&) {
    return known;
  }
}

std::string host_name() {
  utsname system{};
  ::uname(&system);
  return system.nodename;
}

std::string full_host_name(const Deadline& deadline) {
  std::string name = host_name();
  try {
    return name.find('.') == std::string::npos ? look_up_in_time(canonical_name, name, deadline) : name;
  } catch (const std::runtime_error&) {
    return name;
  }
}

}  // namespace efm::host
