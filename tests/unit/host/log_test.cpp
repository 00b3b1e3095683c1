#include "host/log/log.h"

#include <sys/stat.h>

#include <array>

#include "host/net/ip_address.h"
#include "host/net/resolver.h"
#include "support/sandbox.h"

namespace efm::host {
namespace {

using namespace sandbox;
using testing::HasSubstr;
using testing::MatchesRegex;

constexpr std::uint16_t syslog_test_port = 5140;

Descriptor syslog_receiver(int type) {
  const IpAddress address = resolve("127.0.0.1").front().with_port(syslog_test_port);
  Descriptor socket(::socket(AF_INET, type | SOCK_CLOEXEC, 0));
  const int on = 1;
  if (::setsockopt(socket.get(), SOL_SOCKET, SO_REUSEADDR, &on, sizeof on) != 0 ||
      ::bind(socket.get(), address.socket_address(), address.socket_address_size()) != 0 ||
      (type == SOCK_STREAM && ::listen(socket.get(), 1) != 0)) {
    throw_errno("cannot listen for syslog");
  }
  return socket;
}

std::string read_some_from(const Descriptor& source) {
  std::array<char, 65536> buffer{};
  const ssize_t size = patience().wait_readable(source.get()) ? ::read(source.get(), buffer.data(), buffer.size()) : 0;
  return {buffer.data(), static_cast<std::size_t>(std::max<ssize_t>(size, 0))};
}

Descriptor next_connection(const Descriptor& listener) {
  return Descriptor(patience().wait_readable(listener.get()) ? ::accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC)
                                                             : -1);
}

class Log : public testing::Test {
 protected:
  void SetUp() override {
    flush_all();
    const Descriptor capture(::open((folder / "stderr").c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, 0600));
    ::dup2(capture.get(), STDERR_FILENO);
  }

  void TearDown() override {
    log::configure({});
    flush_all();
    ::dup2(real_stderr.get(), STDERR_FILENO);
  }

  static void flush_all() { log::flush(patience().remaining()); }

  Folder folder;
  Descriptor real_stderr{::fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0)};
};

// The syslog thread stays in the network namespace that it was started in, so these tests share one.
class Syslog : public Log {
 protected:
  static void SetUpTestSuite() {
    if (network == nullptr) {
      network = new Network;
    }
    network->enter();
  }

  static void send_to_receiver(bool use_tcp) {
    log::configure({.syslog = SyslogSettings{"127.0.0.1", syslog_test_port, use_tcp, "local3"}});
  }

  static inline const Network* network = nullptr;
};

TEST_F(Log, WritesOneLineForEachMessageAtOrAboveItsLevel) {
  log::configure({.level = log::Level::warning, .file = folder / "new/orders.log"});
  log::info("hidden");
  log::warning("{} said {}", "b", "x\n{}%n");
  flush_all();
  EXPECT_THAT(folder.read("new/orders.log"), MatchesRegex(R"([-0-9]+T[:.0-9]+Z WARN  b said x\\n\{\}%n)"
                                                          "\n"));
  EXPECT_THAT(folder.read("stderr"), HasSubstr("b said"));
}

TEST_F(Log, ReopensTheFileAfterRotation) {
  const LogSettings settings{.file = folder / "orders.log"};
  log::configure(settings);
  log::info("before");
  flush_all();
  std::filesystem::rename(folder / "orders.log", folder / "orders.log.1");
  log::configure(settings);
  log::info("after");
  flush_all();
  EXPECT_THAT(folder.read("orders.log.1"), testing::EndsWith("before\n"));
  EXPECT_THAT(folder.read("orders.log"), testing::EndsWith("after\n"));
}

TEST_F(Log, ReportsAFullDiskOnce) {
  log::configure({.file = "/dev/full"});
  log::info("one");
  log::info("two");
  flush_all();
  const std::string text = folder.read("stderr");
  EXPECT_THAT(text, HasSubstr("cannot write the log file /dev/full: No space left"));
  EXPECT_EQ(text.find("cannot write"), text.rfind("cannot write"));
}

TEST_F(Log, AHungFileHoldsUpNobodyAndItsLossesAreCounted) {
  // Opening a named pipe hangs until it has a reader.
  ASSERT_EQ(::mkfifo((folder / "hung").c_str(), 0600), 0);
  log::configure({.file = folder / "hung"});
  for (int line = 1; line <= 2000; ++line) {
    log::info("line {}", line);
  }
  EXPECT_TRUE(eventually([&] { return folder.read("stderr").ends_with("line 2000\n"); }));

  const Descriptor reader(::open((folder / "hung").c_str(), O_RDWR | O_CLOEXEC));
  std::string text;
  EXPECT_TRUE(eventually([&] { return (text += read_some_from(reader)).ends_with("line 2000\n"); }));
  EXPECT_THAT(text, HasSubstr("the log fell behind and lost"));
}

TEST_F(Syslog, GoesByUdpWithFacilityAndSeverity) {
  const Descriptor receiver = syslog_receiver(SOCK_DGRAM);
  send_to_receiver(false);
  log::warning("primary lost");
  EXPECT_THAT(read_some_from(receiver), MatchesRegex("<156>1 [^ ]+Z [^ ]+ efm [0-9]+ - - primary lost"));
}

TEST_F(Syslog, FindsATcpReceiverThatComesLateOrRestarts) {
  send_to_receiver(true);
  log::info("unheard");
  flush_all();
  EXPECT_THAT(folder.read("stderr"), HasSubstr("cannot connect to syslog at 127.0.0.1 port 5140"));

  const Descriptor receiver = syslog_receiver(SOCK_STREAM);
  for (const std::string text : {"first", "second"}) {
    log::error("{}", text);
    EXPECT_THAT(read_some_from(next_connection(receiver)), MatchesRegex("<155>1 .* " + text + "\n"));
  }
}

}  // namespace
}  // namespace efm::host
