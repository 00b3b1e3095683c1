#include <fmt/core.h>

#include "mesh/tcp.h"
#include "mesh_fixture.h"

namespace efm::mesh {
namespace {

class MeshContact : public MeshFixture {
 protected:
  static std::string failure_of(const TestNode& node, const NodeName& peer) {
    return node.mesh.contacts().at(peer).failure.value_or(Contact::Failure{}).text;
  }

  testing::AssertionResult fails_with(const TestNode& node, const NodeName& peer, const std::string& words) {
    if (eventually([&] { return failure_of(node, peer).find(words) != std::string::npos; })) {
      return testing::AssertionSuccess();
    }
    return testing::AssertionFailure() << "the failure is: " << failure_of(node, peer);
  }
};

TEST_F(MeshContact, AClosedPortIsNamedUntilAnAgentListensThere) {
  Options late = options_for("127.0.0.3");
  late.bind_port = listen_on(late.name, 0).port;
  const auto node = start("127.0.0.2");
  node->mesh.set_peers({{late.name, late.bind_port}});
  EXPECT_TRUE(
      fails_with(*node, late.name, fmt::format("127.0.0.3 port {}: the connection was refused", late.bind_port)));

  const auto peer = start(late);
  EXPECT_TRUE(eventually([&] { return failure_of(*node, late.name).empty(); }));
}

TEST_F(MeshContact, APeerThatLeftTheListForAMomentCanStillBeTried) {
  const auto node = start("127.0.0.2");
  const auto peer = start("127.0.0.3");
  node->dial(*peer);
  ASSERT_TRUE(reaches(*node, *peer));

  node->mesh.set_peers({});
  node->dial(*peer);
  EXPECT_TRUE(eventually([&] { return node->mesh.contacts().at(peer->name).target.has_value(); }));
}

TEST_F(MeshContact, AListenerThatNeverAnswersIsNamed) {
  const ListeningSocket mute = listen_on("127.0.0.3", 0);
  const auto node = start("127.0.0.2");
  node->mesh.set_peers({{"127.0.0.3", mute.port}});
  EXPECT_TRUE(fails_with(*node, "127.0.0.3", "no agent answers"));
}

TEST_F(MeshContact, ARefusalIsQuoted) {
  const auto node = start("127.0.0.2");
  const auto peer = start("127.0.0.3");
  peer->mesh.set_allowed(NodeSet{});
  node->dial(*peer);
  EXPECT_TRUE(fails_with(*node, peer->name, "127.0.0.2 is not on the allowed list"));
}

TEST_F(MeshContact, ANameWithoutAnAddressIsNamed) {
  Options options = options_for("127.0.0.2");
  options.resolve = [](const std::string&) -> std::vector<host::IpAddress> {
    throw std::runtime_error("no such host");
  };
  const auto node = start(options);
  node->mesh.set_peers({{"db9", 7800}});
  EXPECT_TRUE(fails_with(*node, "db9", "db9 port 7800: no such host"));
}

}  // namespace
}  // namespace efm::mesh
