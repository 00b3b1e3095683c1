#include <fcntl.h>
#include <gmock/gmock.h>
#include <openssl/ssl.h>
#include <sys/socket.h>

#include <array>
#include <csignal>

#include "mesh/lobby.h"
#include "mesh/tcp.h"
#include "mesh/wire.h"
#include "mesh/x509.h"
#include "mesh_fixture.h"
#include "own_authority.h"

namespace efm::mesh {
namespace {

using testing::IsEmpty;

// Presents whatever it is given, which load_tls would not.
TlsCredentials unchecked_credentials(const std::filesystem::path& trusted, const std::optional<TlsFiles>& files) {
  const std::shared_ptr<SSL_CTX> context(SSL_CTX_new(TLS_method()), SSL_CTX_free);
  EXPECT_EQ(SSL_CTX_load_verify_file(context.get(), trusted.c_str()), 1);
  if (files) {
    EXPECT_EQ(SSL_CTX_use_certificate_chain_file(context.get(), files->certificate.c_str()), 1);
    EXPECT_EQ(SSL_CTX_use_PrivateKey_file(context.get(), files->key.c_str(), SSL_FILETYPE_PEM), 1);
  }
  return {context};
}

// A node with a connected friend, which no refusal of a third may disturb.
class MeshRefusal : public MeshFixture {
 protected:
  void SetUp() override {
    std::signal(SIGPIPE, SIG_IGN);
    friend_->dial(*node_);
    ASSERT_TRUE(reaches(*friend_, *node_));
    // Without a dialer, a dropped connection would stay down.
    friend_->mesh.set_peers({});
  }

  void TearDown() override { EXPECT_TRUE(reaches(*node_, *friend_)); }

  void expect_refused(const Options& options, const std::string& node_says, const std::string& newcomer_says) {
    const auto newcomer = start(options);
    const auto connections = node_->connected.size();
    newcomer->dial(*node_);
    EXPECT_TRUE(reports(*node_, node_says));
    EXPECT_TRUE(reports(*newcomer, newcomer_says));
    EXPECT_THAT(newcomer->connected, IsEmpty());
    EXPECT_EQ(node_->connected.size(), connections);
  }

  host::Descriptor connect_from(const std::string& source) const {
    host::Descriptor socket = start_connecting(host::resolve(source).front(),
                                               host::resolve(node_->name).front().with_port(node_->mesh.port()));
    EXPECT_TRUE(host::Deadline(std::chrono::minutes(1)).wait_writable(socket.get()));
    return socket;
  }

  // Sends `bytes` inside TLS as the newcomer, and returns all that comes back until the node hangs up.
  std::string send_raw(const std::string& bytes) {
    const host::Descriptor socket = connect_from(newcomer_.name);
    ::fcntl(socket.get(), F_SETFL, 0);
    const timeval limit{.tv_sec = 60};
    ::setsockopt(socket.get(), SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
    return test::run_beside(loop_, [&] {
      const Owned<SSL, SSL_free> tls(SSL_new(newcomer_.tls.context.get()));
      SSL_set_fd(tls.get(), socket.get());
      EXPECT_EQ(SSL_connect(tls.get()), 1);
      SSL_write(tls.get(), bytes.data(), static_cast<int>(bytes.size()));
      std::string answer;
      std::array<char, 1024> chunk{};
      for (std::size_t count = 0; SSL_read_ex(tls.get(), chunk.data(), chunk.size(), &count) == 1;) {
        answer.append(chunk.data(), count);
      }
      return answer;
    });
  }

  Hello newcomer_hello() const { return {.cluster = newcomer_.cluster, .node = {newcomer_.name, newcomer_.id}}; }
  std::string newcomer_handshake() const {
    return encode_hello(newcomer_hello()) + encode_frame(FrameType::welcome, "");
  }

  std::unique_ptr<TestNode> node_ = start("127.0.0.2");
  std::unique_ptr<TestNode> friend_ = start("127.0.0.3");
  Options newcomer_ = options_for("127.0.0.4");
  std::filesystem::path authority_ = issue(newcomer_.name).ca;
};

TEST_F(MeshRefusal, NoCertificate) {
  newcomer_.tls = unchecked_credentials(authority_, std::nullopt);
  expect_refused(newcomer_, "refused 127.0.0.4: it presented no certificate", "certificate required");
}

TEST_F(MeshRefusal, AnotherAuthority) {
  newcomer_.tls = unchecked_credentials(authority_, issue(newcomer_.name, "other"));
  expect_refused(newcomer_, "from another CA", "127.0.0.2 refused this node: it trusts another CA");
}

TEST_F(MeshRefusal, ExpiredCertificate) {
  const OwnAuthority own(dir_.path() / "own");
  node_->mesh.set_tls(load_tls(own.issue("node", "subjectAltName=IP:127.0.0.2"), node_->name));
  newcomer_.tls = unchecked_credentials(own.dir() / "root.crt", own.issue("old", "subjectAltName=IP:127.0.0.4", -1));
  expect_refused(newcomer_, "its certificate has expired", "this node's certificate has expired");
}

TEST_F(MeshRefusal, CertificateForAnotherAddress) {
  newcomer_.name = "127.0.0.5";
  expect_refused(newcomer_, "calls itself 127.0.0.5 is for another address", "is for another address");
}

TEST_F(MeshRefusal, AnotherNodeAtTheAddressDialled) {
  newcomer_.bind_host = "127.0.0.5";
  const auto newcomer = start(newcomer_);
  node_->mesh.set_peers({{"127.0.0.5", newcomer->mesh.port()}});
  EXPECT_TRUE(reports(*node_, "refused 127.0.0.5: the agent dialled as 127.0.0.5 is 127.0.0.4"));
  EXPECT_TRUE(reports(*newcomer, "127.0.0.2 refused this node"));
  EXPECT_THAT(newcomer->connected, IsEmpty());
}

TEST_F(MeshRefusal, OlderTls) {
  newcomer_.tls = unchecked_credentials(authority_, issue(newcomer_.name));
  SSL_CTX_set_max_proto_version(newcomer_.tls.context.get(), TLS1_2_VERSION);
  expect_refused(newcomer_, "does not speak TLS 1.3", "protocol version");
}

TEST_F(MeshRefusal, AnotherCluster) {
  newcomer_.cluster = "billing";
  expect_refused(newcomer_, "127.0.0.4 is in cluster 'billing'", "127.0.0.2 is in cluster 'orders'");
}

TEST_F(MeshRefusal, ASecondClaimantOfAName) {
  expect_refused(options_for(friend_->name), "another agent", "refused this node: another agent");
}

TEST_F(MeshRefusal, OurOwnName) {
  newcomer_ = options_for(node_->name);
  EXPECT_THAT(send_raw(newcomer_handshake()), testing::HasSubstr("both ends call themselves 127.0.0.2"));
  EXPECT_TRUE(reports(*node_, "both ends call themselves"));
}

TEST_F(MeshRefusal, ASecondClaimantGetsTheNameOnceTheFirstIsSilent) {
  Options options = options_for("127.0.0.5");
  options.node_timeout = Duration{100};
  const auto judge = start(options);
  auto claimant = start(newcomer_);
  claimant->dial(*judge);
  ASSERT_TRUE(reaches(*claimant, *judge));

  claimant = start(newcomer_.name);
  claimant->dial(*judge);
  ASSERT_TRUE(reaches(*claimant, *judge));
  EXPECT_NE(judge->received.back().from.id, newcomer_.id);
}

TEST_F(MeshRefusal, NotAllowedUntilListedAndDroppedWhenStruckOff) {
  node_->mesh.set_allowed(NodeSet{friend_->name});
  expect_refused(newcomer_, "refused 127.0.0.4: 127.0.0.4 is not on the allowed list",
                 "refused this node: 127.0.0.4 is not on the allowed list; run efmctl allow-node orders 127.0.0.4");

  const auto newcomer = start(newcomer_);
  newcomer->dial(*node_);
  node_->mesh.set_allowed(NodeSet{friend_->name, newcomer->name});
  ASSERT_TRUE(reaches(*newcomer, *node_));

  node_->mesh.set_allowed(NodeSet{friend_->name});
  node_->received.clear();
  newcomer->mesh.send(node_->name, Channel::gossip, "unheard");
  EXPECT_TRUE(reports(*newcomer, "not on the allowed list"));
  EXPECT_THAT(node_->received, IsEmpty());
}

TEST_F(MeshRefusal, IncompatibleVersion) {
  Hello hello = newcomer_hello();
  hello.versions = {7, 9};
  EXPECT_THAT(send_raw(encode_hello(hello)), testing::HasSubstr("upgrade the older agent"));
  EXPECT_TRUE(reports(*node_, "speaks protocol versions 7 to 9"));
}

TEST_F(MeshRefusal, GarbageOutsideTls) {
  const auto socket = connect_from("127.0.0.6");
  ASSERT_TRUE(host::write_all(socket.get(), "GET / HTTP/1.1\r\n\r\n"));
  ::shutdown(socket.get(), SHUT_WR);
  EXPECT_TRUE(reports(*node_, "refused 127.0.0.6: it does not speak TLS 1.3"));
}

TEST_F(MeshRefusal, GarbageInsideTls) {
  send_raw("GET / HTTP/1.1\r\n\r\n");
  EXPECT_TRUE(reports(*node_, "not a frame"));
  send_raw(encode_fragment({Channel::gossip, true, 1, "before the hello"}));
  EXPECT_TRUE(reports(*node_, "the first frame is not a hello"));
  send_raw(encode_hello({.node = {"two\nlines"}}));
  EXPECT_TRUE(reports(*node_, "neither an IP address nor a host name"));
  send_raw(newcomer_handshake() + newcomer_handshake());
  EXPECT_TRUE(reports(*node_, "came after the handshake"));
  send_raw(newcomer_handshake() + encode_frame(FrameType::fragment, "x"));
  EXPECT_TRUE(reports(*node_, "in the middle of a field"));
}

TEST_F(MeshRefusal, OversizedFrame) {
  send_raw(newcomer_handshake() + "\4\xff\xff\xff\xff");
  EXPECT_TRUE(reports(*node_, "refused 127.0.0.4: a frame exceeds the limit of 16379 bytes"));
}

TEST_F(MeshRefusal, OvertakenGossipIsNotDelivered) {
  send_raw(newcomer_handshake() + encode_fragment({Channel::gossip, true, 2, "new"}) +
           encode_fragment({Channel::gossip, true, 1, "old"}) + "garbage to end the connection");
  EXPECT_EQ(node_->received.back().payload, "new");
}

TEST_F(MeshRefusal, SilentClientsAreBoundedAndLockNobodyOut) {
  std::vector<host::Descriptor> silent;
  while (silent.size() < Lobby::max_arrivals_per_second) {
    silent.push_back(connect_from("127.0.0.6"));
  }
  const auto newcomer = start(newcomer_);
  newcomer->dial(*node_);
  EXPECT_TRUE(reaches(*newcomer, *node_));
  EXPECT_TRUE(reports(*node_, "refused 127.0.0.6: over 32 handshakes"));
  EXPECT_TRUE(reports(*node_, "refused 127.0.0.6: it did not finish the handshake"));
  EXPECT_EQ(node_->refusals.size(), 2);
  for (const host::Descriptor& socket : silent) {
    char byte = 0;
    EXPECT_TRUE(eventually([&] { return ::recv(socket.get(), &byte, 1, 0) == 0; }));
  }
}

TEST(Lobby, LimitsArrivalsPerAddressAndSecond) {
  Lobby lobby;
  const Instant start{std::chrono::hours(1)};
  for (int i = 0; i < Lobby::max_arrivals_per_second; ++i) {
    EXPECT_TRUE(lobby.count_arrival("flood", start));
  }
  EXPECT_FALSE(lobby.count_arrival("flood", start + Duration{999}));
  EXPECT_TRUE(lobby.count_arrival("peer", start + Duration{999}));
  EXPECT_TRUE(lobby.count_arrival("flood", start + Duration{1000}));
}

}  // namespace
}  // namespace efm::mesh
