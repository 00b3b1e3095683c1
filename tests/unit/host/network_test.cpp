#include <netinet/in.h>
#include <netinet/tcp.h>

#include <fstream>

#include "host/loop/clock.h"
#include "host/net/netlink.h"
#include "host/net/ping.h"
#include "host/net/tcp_segments.h"
#include "host/net/tickler.h"
#include "host/net/virtual_ip_manager.h"
#include "support/sandbox.h"
#include "unit/host/capabilities.h"

namespace efm::host {
namespace {

using namespace sandbox;
using testing::HasSubstr;
using testing::Not;

constexpr std::string_view our_mac = "02:00:00:00:00:01";
constexpr std::string_view stale_mac = "02:00:00:00:00:99";

struct Family {
  std::string ours, neighbours, virtual_ip, unrouted;
  int prefix_length;
  std::string add_flags;
};

const Family ipv4{"192.0.2.1", "192.0.2.2", "192.0.2.50", "198.51.100.1", 24, ""};
const Family ipv6{"2001:db8::1", "2001:db8::2", "2001:db8::50", "2001:db8:1::1", 64, "nodad"};

// Two hosts on a cable. The test runs on ours.
class TwoHosts : public testing::Test {
 protected:
  explicit TwoHosts(Family addresses = ipv4) : family(std::move(addresses)) {
    output_of(fmt::format("ip link add eth0 address {} type veth peer name eth0 netns {}", our_mac, neighbour.path()));
    output_of(add_command(family.ours));
    output_of("ip link set eth0 up");
    on_neighbour(add_command(family.neighbours));
    on_neighbour("ip link set eth0 up");
    EXPECT_EQ(ping(family.neighbours, patience()).answer, PingAnswer::answered);
  }

  std::string add_command(const std::string& address) const {
    return fmt::format("ip address add {}/{} dev eth0 {}", address, family.prefix_length, family.add_flags);
  }

  std::string on_neighbour(const std::string& command) const {
    return output_of(fmt::format("nsenter --net={} {}", neighbour.path(), command));
  }

  void mislead_neighbour() const {
    on_neighbour(fmt::format("ip neighbour replace {} lladdr {} dev eth0 nud stale", family.virtual_ip, stale_mac));
  }

  bool neighbour_learns_our_mac() const {
    return eventually(
        [this] { return on_neighbour("ip neighbour show " + family.virtual_ip).find(our_mac) != std::string::npos; });
  }

  static std::string addresses() { return output_of("ip -oneline address show dev eth0"); }

  Family family;
  Network neighbour;
  Network ours;
  VirtualIpSettings settings{family.virtual_ip, "eth0", family.prefix_length};
};

class EitherFamily : public TwoHosts, public testing::WithParamInterface<int> {
 protected:
  EitherFamily() : TwoHosts(GetParam() == 4 ? ipv4 : ipv6) {}
};

INSTANTIATE_TEST_SUITE_P(Ip, EitherFamily, testing::Values(4, 6), testing::PrintToStringParamName());

TEST_P(EitherFamily, PingCallsNoReplyAndNoRouteSilence) {
  EXPECT_EQ(ping(family.virtual_ip, Deadline(300ms)).answer, PingAnswer::silent);
  const PingResult unrouted = ping(family.unrouted, Deadline(300ms));
  EXPECT_EQ(unrouted.answer, PingAnswer::silent);
  EXPECT_THAT(unrouted.detail, HasSubstr("no route"));
}

TEST_P(EitherFamily, PingWithoutPrivilegeIsNotSilence) {
  const auto unprivileged_ping = [this] {
    return with_capabilities({}, [this] { return ping(family.neighbours, patience()); });
  };
  const PingResult refused = unprivileged_ping();
  EXPECT_EQ(refused.answer, PingAnswer::could_not_ping);
  EXPECT_THAT(refused.detail, HasSubstr("CAP_NET_RAW"));

  std::ofstream("/proc/sys/net/ipv4/ping_group_range") << "0 0";
  EXPECT_EQ(unprivileged_ping().answer, PingAnswer::answered);
}

TEST_F(TwoHosts, APingThatWasCutShortIsNotSilence) {
  const std::stop_source stop;
  stop.request_stop();
  EXPECT_EQ(ping(family.virtual_ip, Deadline(1h, stop.get_token())).answer, PingAnswer::could_not_ping);
  EXPECT_EQ(ping(family.virtual_ip, Deadline(0ms)).answer, PingAnswer::could_not_ping);
  EXPECT_EQ(ping("", patience()).answer, PingAnswer::could_not_ping);
}

TEST_P(EitherFamily, TwoCapabilitiesSufficeToTakeAnnounceAndRelease) {
  const VirtualIp address(settings);
  mislead_neighbour();
  with_capabilities({CAP_NET_ADMIN, CAP_NET_RAW}, [&] {
    address.add();
    address.add();
    address.announce();
  });
  EXPECT_TRUE(address.is_held());
  EXPECT_TRUE(neighbour_learns_our_mac());
  neighbour.enter();
  EXPECT_EQ(ping(family.virtual_ip, patience()).answer, PingAnswer::answered);
  ours.enter();

  with_capabilities({CAP_NET_ADMIN}, [&] {
    address.remove();
    address.remove();
  });
  EXPECT_FALSE(address.is_held());
  EXPECT_THAT(addresses(), AllOf(HasSubstr(family.ours + "/"), Not(HasSubstr(family.virtual_ip))));
}

TEST_P(EitherFamily, TheHostKeepsItsOwnAddressAsSource) {
  VirtualIp(settings).add();
  EXPECT_THAT(output_of("ip route get " + family.neighbours), HasSubstr("src " + family.ours + " "));
}

TEST_F(TwoHosts, RemovingTheFirstAddressOfASubnetKeepsTheOthers) {
  std::ofstream("/proc/sys/net/ipv4/conf/all/promote_secondaries") << "0";
  std::ofstream("/proc/sys/net/ipv4/conf/eth0/promote_secondaries") << "0";
  const VirtualIp address({"203.0.113.50", "eth0:1", 24});
  address.add();
  output_of(add_command("203.0.113.51"));
  with_capabilities({CAP_NET_ADMIN}, [&] { address.remove(); });
  EXPECT_THAT(addresses(), AllOf(HasSubstr("203.0.113.51"), Not(HasSubstr("203.0.113.50"))));
}

TEST_F(TwoHosts, ACopyWithAnotherPrefixOrInterfaceIsRemovedToo) {
  output_of("ip address add 192.0.2.50/32 dev eth0");
  output_of("ip address add 192.0.2.50/32 dev lo");
  const VirtualIp address(settings);
  EXPECT_TRUE(address.is_held());
  address.remove();
  EXPECT_THAT(output_of("ip address"), Not(HasSubstr("192.0.2.50")));
}

TEST_F(TwoHosts, AnAddressStuckInDadfailedIsReportedAndThenMended) {
  on_neighbour("ip address add 2001:db8::50/64 dev eth0 nodad");
  output_of("ip address add 2001:db8::50/64 dev eth0");
  ASSERT_TRUE(eventually([] { return addresses().find("dadfailed") != std::string::npos; }));
  const VirtualIp address({"2001:db8::50", "eth0", 64});
  EXPECT_FALSE(address.is_held());
  EXPECT_THAT(failure_of([&] { address.add(); }), HasSubstr("dadfailed"));
  address.add();
  EXPECT_TRUE(address.is_held());
}

TEST_F(TwoHosts, FailuresNameTheirCause) {
  const auto add = [this] { VirtualIp(settings).add(); };
  EXPECT_THAT(with_capabilities({}, [&] { return failure_of(add); }), HasSubstr("needs CAP_NET_ADMIN"));
  EXPECT_THAT(with_capabilities({}, [&] { return failure_of([&] { VirtualIp(settings).announce(); }); }),
              HasSubstr("needs CAP_NET_RAW"));
  settings.prefix_length = 64;
  EXPECT_THAT(failure_of(add), HasSubstr("must be from 1 to 32"));
}

TEST_P(EitherFamily, TheKeeperUndoesWhatOthersDo) {
  Inbox<VirtualIpReport> reports;
  VirtualIpManager manager(settings, reports.sink());
  EXPECT_EQ(reports.take(), VirtualIpReport{.held = false});
  manager.set_wanted(true, now() + 1h);
  EXPECT_EQ(reports.take(), VirtualIpReport{.held = true});
  output_of(fmt::format("ip address del {}/{} dev eth0", family.virtual_ip, family.prefix_length));
  EXPECT_EQ(reports.take(), (VirtualIpReport{.held = true, .was_corrected = true}));

  manager.set_wanted(false, {});
  EXPECT_EQ(reports.take(), VirtualIpReport{.held = false});
  output_of(add_command(family.virtual_ip));
  EXPECT_EQ(reports.take(), (VirtualIpReport{.held = false, .was_corrected = true}));
  EXPECT_THAT(addresses(), Not(HasSubstr(family.virtual_ip)));
}

TEST_P(EitherFamily, TheKeeperLeavesAnAddressThatAnotherHostHas) {
  on_neighbour(add_command(family.virtual_ip));
  Inbox<VirtualIpReport> reports;
  VirtualIpManager manager(settings, reports.sink());
  reports.take();
  manager.set_wanted(true, now() + 1h);
  EXPECT_THAT(reports.take().error, HasSubstr("another host"));
  EXPECT_THAT(addresses(), Not(HasSubstr(family.virtual_ip)));
  on_neighbour(fmt::format("ip address del {}/{} dev eth0", family.virtual_ip, family.prefix_length));
  EXPECT_TRUE(eventually([&] { return reports.all().back() == VirtualIpReport{.held = true}; }));
}

TEST_F(TwoHosts, ASecondHolderShowsByArpUnlessItAnswersForEveryAddress) {
  const VirtualIp address(settings);
  address.add();
  EXPECT_EQ(address.find_other_holder({}), std::nullopt);
  on_neighbour(add_command(family.virtual_ip));
  EXPECT_NE(address.find_other_holder({}), std::nullopt);
  on_neighbour(add_command(family.ours));
  EXPECT_EQ(address.find_other_holder({}), std::nullopt);
}

TEST_P(EitherFamily, TheKeeperRepeatsItsAnnouncement) {
  output_of(add_command(family.virtual_ip));
  VirtualIpManager manager(settings, [](const VirtualIpReport&) {});
  mislead_neighbour();
  manager.set_wanted(true, now() + 1h);
  EXPECT_TRUE(neighbour_learns_our_mac());
  mislead_neighbour();
  EXPECT_TRUE(neighbour_learns_our_mac());
}

TEST_F(TwoHosts, TheKeeperAddsNothingOnceItsTimeIsUp) {
  output_of(add_command(family.virtual_ip));
  Inbox<VirtualIpReport> reports;
  VirtualIpManager manager(settings, reports.sink());
  EXPECT_EQ(reports.take(), VirtualIpReport{.held = true});
  manager.set_wanted(true, now() - 1ms);
  output_of("ip address del 192.0.2.50/24 dev eth0");
  EXPECT_EQ(reports.take(), VirtualIpReport{.held = false});
  manager.set_wanted(true, now() + 1h);
  EXPECT_EQ(reports.take(), VirtualIpReport{.held = true});
}

TEST_F(TwoHosts, TheKeeperTriesAgainAfterAFailure) {
  Inbox<VirtualIpReport> reports;
  settings.interface = "late0";
  VirtualIpManager manager(settings, reports.sink());
  reports.take();
  manager.set_wanted(true, now() + 1h);
  EXPECT_THAT(reports.take().error, HasSubstr("cannot find the network interface \"late0\""));
  output_of("ip link set eth0 down");
  output_of("ip link set eth0 name late0 up");
  EXPECT_TRUE(eventually([&] { return reports.all().back() == VirtualIpReport{.held = true}; }));
}

// This host has the virtual IP and serves both families from one socket. The neighbour is its client.
class VipWithClients : public EitherFamily {
 protected:
  static constexpr std::uint16_t port = 5432;

  struct Session {
    Descriptor client, server;
  };

  VipWithClients() {
    settings.database_port = port;
    VirtualIp(settings).add();
    const IpAddress any = IpAddress::parse("::").value().with_port(port);
    EXPECT_EQ(::bind(listener.get(), any.socket_address(), any.socket_address_size()), 0);
    EXPECT_EQ(::listen(listener.get(), 1), 0);
  }

  Descriptor begin_connecting(const IpAddress& to) const {
    neighbour.enter();
    Descriptor client(::socket(to.family(), SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
    ours.enter();
    const IpAddress target = to.with_port(port);
    EXPECT_EQ(::connect(client.get(), target.socket_address(), target.socket_address_size()), -1);
    return client;
  }

  Session open_session(const IpAddress& to) const {
    Descriptor client = begin_connecting(to);
    EXPECT_TRUE(patience().wait_readable(listener.get()));
    return {std::move(client), Descriptor(::accept4(listener.get(), nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK))};
  }

  // As if its host had died: the client is told nothing.
  static void forget(Descriptor& server) {
    const int on = 1;
    EXPECT_EQ(::setsockopt(server.get(), IPPROTO_TCP, TCP_REPAIR, &on, sizeof on), 0);
    server.reset();
  }

  // 0 for an orderly close.
  static int await_end(const Descriptor& client) {
    char byte = 0;
    patience().wait_readable(client.get());
    return ::recv(client.get(), &byte, 1, 0) == 0 ? 0 : errno;
  }

  IpAddress vip = IpAddress::parse(family.virtual_ip).value();
  Descriptor listener{::socket(AF_INET6, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0)};
};

INSTANTIATE_TEST_SUITE_P(Ip, VipWithClients, testing::Values(4, 6), testing::PrintToStringParamName());

TEST_P(VipWithClients, TicklesResetTheConnectionsOfAnEarlierHolderAndNoOthers) {
  Session stranded = open_session(vip);
  const Session living = open_session(vip);
  const Session elsewhere = open_session(IpAddress::parse(family.ours).value());
  const TcpConnections connections = list_connections(vip);
  ASSERT_EQ(connections.size(), 2U);
  forget(stranded.server);

  with_capabilities({CAP_NET_RAW}, [&] { tickle(vip, connections); });

  EXPECT_EQ(await_end(stranded.client), ECONNRESET);
  ASSERT_EQ(::shutdown(living.server.get(), SHUT_WR), 0);
  EXPECT_EQ(await_end(living.client), 0);
  EXPECT_THAT(with_capabilities({}, [&] { return failure_of([&] { tickle(vip, connections); }); }),
              HasSubstr("needs CAP_NET_RAW"));
}

TEST_P(VipWithClients, ThousandsOfConnectionsOfADeadPeerDoNotCrowdOutTheOthers) {
  Session stranded = open_session(vip);
  TcpConnections connections = list_connections(vip);
  forget(stranded.server);
  TcpConnection dead = connections.at(0);
  for (dead.peer_port = 1; dead.peer_port < 3000; ++dead.peer_port) {
    dead.peer.at(vip.bytes().size() - 1) = static_cast<std::uint8_t>(200 + dead.peer_port % 8);
    connections.insert(connections.begin(), dead);
  }

  tickle(vip, connections);

  EXPECT_EQ(await_end(stranded.client), ECONNRESET);
}

TEST_P(VipWithClients, TheTicklerSharesItsListAndRepeatsATickleThatIsLost) {
  Inbox<std::pair<std::size_t, bool>> lists;
  Session stranded = open_session(vip);
  const std::string earlier = encode_connections(vip, list_connections(vip));
  forget(stranded.server);
  Tickler tickler(vip, [&](const std::string& list, bool is_last) {
    lists.add({decode_connections(vip, list).size(), is_last});
  });
  tickler.set_held(true);
  EXPECT_EQ(lists.take(), std::pair(std::size_t{0}, false));

  on_neighbour(
      "nft add table inet t { chain c { type filter hook input priority 0; "
      "tcp sport 5432 numgen inc mod 1000 0 drop; }; }");
  tickler.wake(earlier);
  EXPECT_EQ(await_end(stranded.client), ECONNRESET);

  const Session own = open_session(vip);
  EXPECT_EQ(lists.take(), std::pair(std::size_t{1}, false));
  VirtualIp(settings).remove();
  tickler.set_held(false);
  EXPECT_EQ(lists.take(), std::pair(std::size_t{1}, true));
}

TEST_P(VipWithClients, TheAddressGoesAfterItsSessionsAndLaterClientsAreRefused) {
  Session session = open_session(vip);
  Inbox<VirtualIpReport> reports;
  VirtualIpManager manager(settings, reports.sink());
  EXPECT_TRUE(reports.take().held);
  manager.set_refusing(true);
  manager.set_wanted(false, now() + 1h);
  EXPECT_FALSE(wait_until(Deadline(100ms), 5ms, [&] { return reports.all().size() > 1; }));

  session.server.reset();
  EXPECT_FALSE(reports.take().held);
  EXPECT_EQ(await_end(session.client), 0);

  on_neighbour(fmt::format("ip neighbour replace {} lladdr {} dev eth0", family.virtual_ip, our_mac));
  EXPECT_EQ(await_end(begin_connecting(vip)), ECONNREFUSED);
  neighbour.enter();
  EXPECT_EQ(ping(family.virtual_ip, Deadline(100ms)).answer, PingAnswer::silent);
  ours.enter();
}

TEST_P(VipWithClients, NoSessionKeepsTheAddressBeyondItsTime) {
  const Session session = open_session(vip);
  Inbox<VirtualIpReport> reports;
  VirtualIpManager manager(settings, reports.sink());
  EXPECT_TRUE(reports.take().held);
  manager.set_wanted(false, now() + 1h);
  manager.set_wanted(false, now() + 50ms);
  EXPECT_FALSE(reports.take().held);
}

TEST(ConnectionList, IsBoundedAndOnlyGoodForItsOwnAddress) {
  const IpAddress vip = IpAddress::parse("192.0.2.50").value();
  std::string text = "192.0.2.50\n192.0.2.7 5432";
  for (std::size_t port = 1; port <= 2 * max_listed_connections; ++port) {
    text += fmt::format(" {}", port);
  }
  EXPECT_EQ(decode_connections(vip, text).size(), max_listed_connections);
  EXPECT_TRUE(decode_connections(IpAddress::parse("192.0.2.5").value(), text).empty());
  for (const std::string line : {"::1 5432 1", "192.0.2.7 5432 65536", "192.0.2.7 x 1", "192.0.2.7"}) {
    EXPECT_THROW(decode_connections(vip, "192.0.2.50\n" + line), std::invalid_argument) << line;
  }
}

}  // namespace
}  // namespace efm::host
