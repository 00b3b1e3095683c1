#include <fcntl.h>
#include <gmock/gmock.h>
#include <linux/filter.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include <atomic>
#include <future>

#include "mesh_fixture.h"
#include "own_authority.h"

namespace efm::mesh {
namespace {

using MeshDelivery = MeshFixture;

// This process's connected IPv4 sockets.
std::vector<int> open_connections() {
  std::vector<int> sockets;
  for (const auto& entry : std::filesystem::directory_iterator("/proc/self/fd")) {
    const int descriptor = std::stoi(entry.path().filename());
    sockaddr_in peer{};
    socklen_t size = sizeof peer;
    if (descriptor > STDERR_FILENO && ::getpeername(descriptor, reinterpret_cast<sockaddr*>(&peer), &size) == 0 &&
        peer.sin_family == AF_INET) {
      sockets.push_back(descriptor);
    }
  }
  return sockets;
}

// They lose every packet from now on, with no error to show for it. New connections work.
void silence_open_connections() {
  sock_filter drop = BPF_STMT(BPF_RET | BPF_K, 0);
  const sock_fprog program{1, &drop};
  for (const int socket : open_connections()) {
    ASSERT_EQ(::setsockopt(socket, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof program), 0);
  }
}

TEST_F(MeshDelivery, WorksOverIpv4Ipv6AndHostNames) {
  for (const NodeName name : {"127.0.0.2", "::1", "localhost"}) {
    const auto listener = start(name);
    const auto joiner = start("127.0.0.3");
    joiner->dial(*listener);
    EXPECT_TRUE(reaches(*joiner, *listener)) << name;
    EXPECT_TRUE(reaches(*listener, *joiner)) << name;
    EXPECT_THAT(joiner->connected, testing::Contains(name));
  }
}

TEST_F(MeshDelivery, TellsWhoSentAMessageWhateverAddressItCameFrom) {
  Options behind_nat = options_for("127.0.0.9");
  behind_nat.bind_host = "127.0.0.3";
  behind_nat.advertised_port = 7811;
  const auto a = start("127.0.0.2");
  const auto b = start(behind_nat);
  b->dial(*a);
  ASSERT_TRUE(reaches(*b, *a));
  EXPECT_EQ(a->received[0].from.name, "127.0.0.9");
  EXPECT_EQ(a->received[0].from.id, behind_nat.id);
  EXPECT_EQ(a->received[0].from.port, 7811);
}

TEST_F(MeshDelivery, NodesShareAPortAndDialEachOtherAtOnce) {
  const auto a = start("127.0.0.2");
  Options options = options_for("127.0.0.3");
  options.bind_port = a->mesh.port();
  const auto b = start(options);
  for (TestNode* node : {a.get(), b.get()}) {
    node->mesh.set_peers({{a->name, options.bind_port}, {b->name, options.bind_port}});
  }
  EXPECT_TRUE(reaches(*a, *b));
  EXPECT_TRUE(reaches(*b, *a));
  EXPECT_THAT(a->refusals, testing::IsEmpty());
  ASSERT_THAT(open_connections(), testing::Not(testing::IsEmpty()));
  for (const int socket : open_connections()) {
    EXPECT_EQ(::fcntl(socket, F_GETFD), FD_CLOEXEC);
  }
  EXPECT_THAT([&] { start(options); }, testing::ThrowsMessage<std::runtime_error>(testing::HasSubstr("in use")));
}

TEST_F(MeshDelivery, AHeartbeatPassesTheLargestRecord) {
  const auto a = start("127.0.0.2");
  const auto b = start("127.0.0.3");
  a->dial(*b);
  ASSERT_TRUE(eventually([&] { return !a->connected.empty(); }));
  std::string record;
  while (record.size() < max_message_size) {
    record += std::to_string(record.size());
  }
  record.resize(max_message_size);

  a->mesh.send(b->name, Channel::record, record);
  a->mesh.send(b->name, Channel::record, record + "too large");
  a->mesh.send(b->name, Channel{99}, "from a later version");
  a->mesh.send("127.0.0.77", Channel::gossip, "to nobody");
  a->mesh.send(b->name, Channel::gossip, "beat");
  ASSERT_TRUE(eventually([&] { return b->received.size() == 2; }));
  EXPECT_EQ(b->received[0].payload, "beat");
  EXPECT_TRUE(b->received[1].payload == record);
  EXPECT_TRUE(reaches(*a, *b));
  EXPECT_THAT(b->refusals, testing::IsEmpty());
}

TEST_F(MeshDelivery, ResumesWhenAPeerRestartsOrMovesToAnotherPort) {
  const auto a = start("127.0.0.2");
  Options options = options_for("127.0.0.3");
  auto b = start(options);
  a->dial(*b);
  ASSERT_TRUE(reaches(*b, *a));

  options.bind_port = b->mesh.port();
  b.reset();
  b = start(options);
  EXPECT_TRUE(reaches(*b, *a));

  options.bind_port = 0;
  b = start(options);
  a->dial(*b);
  EXPECT_TRUE(reaches(*a, *b));
}

TEST_F(MeshDelivery, ReplacesSilentConnectionsWithoutWaitingForTcpToGiveUp) {
  const auto a = start("127.0.0.2");
  const auto b = start("127.0.0.3");
  a->dial(*b);
  b->dial(*a);
  ASSERT_TRUE(eventually([&] { return a->connected.size() >= 2 && b->connected.size() >= 2; }));
  silence_open_connections();
  EXPECT_TRUE(reaches(*a, *b));
  EXPECT_TRUE(reaches(*b, *a));
}

TEST_F(MeshDelivery, ARestartedPeerReplacesItsOldConnections) {
  const auto a = start("127.0.0.2");
  const Options options = options_for("127.0.0.3");
  const auto frozen = start(options);
  a->dial(*frozen);
  ASSERT_TRUE(reaches(*frozen, *a));
  a->mesh.set_peers({});

  const auto restarted = start(options);
  restarted->dial(*a);
  EXPECT_TRUE(reaches(*a, *restarted));
  EXPECT_TRUE(reaches(*restarted, *a));
  EXPECT_THAT(a->refusals, testing::IsEmpty());
}

TEST_F(MeshDelivery, AHangingLookupAffectsThatPeerOnly) {
  std::promise<void> test_ended;
  Options options = options_for("127.0.0.2");
  options.resolve = [ended = test_ended.get_future().share()](const std::string& name) {
    if (name == "hanging.invalid") {
      ended.wait();
    }
    return host::resolve("localhost");
  };
  const auto a = start(options);
  const auto b = start("localhost");
  a->mesh.set_peers({{"hanging.invalid", b->mesh.port()}, {b->name, b->mesh.port()}});
  EXPECT_TRUE(reaches(*a, *b));
}

TEST_F(MeshDelivery, KeepsTheLastGoodAddressWhenLookupsFail) {
  const auto lookups = std::make_shared<std::atomic<int>>(0);
  PeerAddresses addresses("db.invalid", [lookups](const std::string&) {
    return ++*lookups == 1 ? host::resolve("127.0.0.5") : throw std::runtime_error("cannot resolve db.invalid");
  });
  Instant now{};
  std::optional<host::IpAddress> latest;
  ASSERT_TRUE(eventually([&] {
    latest = addresses.next(now += std::chrono::minutes(1));
    return *lookups >= 3;
  }));
  EXPECT_EQ(latest, host::IpAddress::parse("127.0.0.5"));
}

TEST_F(MeshDelivery, RotatesToAnOwnAuthorityWithoutDroppingConnections) {
  const auto a = start("127.0.0.2");
  const auto b = start("127.0.0.3");
  b->dial(*a);
  ASSERT_TRUE(reaches(*a, *b));
  // Without a dialer, a dropped connection would stay down.
  b->mesh.set_peers({});

  const OwnAuthority own(dir_.path() / "own");
  a->mesh.set_tls(load_tls(own.issue("a", "subjectAltName=IP:127.0.0.2"), a->name));
  EXPECT_TRUE(reaches(*a, *b));
  EXPECT_TRUE(reaches(*b, *a));

  const auto c = start("127.0.0.4");
  c->dial(*a);
  EXPECT_TRUE(reports(*c, "another CA"));
  c->mesh.set_tls(load_tls(own.issue("c", "subjectAltName=IP:127.0.0.4"), c->name));
  EXPECT_TRUE(reaches(*c, *a));
}

}  // namespace
}  // namespace efm::mesh
