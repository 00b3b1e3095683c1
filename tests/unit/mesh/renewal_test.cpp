#include "mesh/renewal.h"

#include <gmock/gmock.h>

#include <csignal>

#include "mesh_fixture.h"
#include "own_authority.h"

namespace efm::mesh {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;

// Two connected nodes with certificates from the CA "cluster".
class MeshRenewal : public MeshFixture {
 protected:
  struct Renewer {
    Options options;
    std::unique_ptr<TestNode> node;
  };

  void SetUp() override {
    std::signal(SIGPIPE, SIG_IGN);
    one_.node->dial(*other_.node);
    other_.node->dial(*one_.node);
    ASSERT_TRUE(eventually([&] { return one_.node->connected.size() == 2 && other_.node->connected.size() == 2; }));
  }

  Renewer start_renewer(const NodeName& name) {
    const Options options = options_for(name);
    return {options, start(options)};
  }

  TlsCredentials credentials(const Renewer& renewer, const std::string& issuer,
                             const std::vector<std::string>& trusted) {
    TlsFiles files = issue(renewer.options.name, issuer);
    std::string bundle;
    for (const std::string& authority : trusted) {
      bundle += host::read_file(issue("spare", authority).ca);
    }
    files.ca = dir_.path() / "bundle";
    host::write_file_durably(files.ca, bundle);
    return load_tls(files, renewer.options.name);
  }

  Renewal step(Renewer& renewer, const TlsCredentials& wanted, SilentPeers silent = SilentPeers::wait) {
    const Contacts peers = renewer.node->mesh.contacts();
    Renewal renewal = test::run_beside(loop_, [&] { return renew(renewer.options.tls, wanted, peers, silent); });
    renewer.options.tls = renewal.credentials;
    renewer.node->mesh.set_tls(renewal.credentials);
    return renewal;
  }

  // Only a new connection shows which certificates are in force.
  [[nodiscard]] bool can_reconnect() {
    const auto connections = one_.node->connected.size();
    one_.node->mesh.set_allowed(NodeSet{});
    one_.node->mesh.set_allowed(std::nullopt);
    return eventually([&] { return one_.node->connected.size() >= connections + 2; });
  }

  Renewer one_ = start_renewer("127.0.0.2");
  Renewer other_ = start_renewer("127.0.0.3");
};

TEST_F(MeshRenewal, UnderTheSameAuthorityItIsTakenAndThePeerNoticesNothing) {
  const TlsCredentials wanted = credentials(one_, "cluster", {"cluster"});
  EXPECT_THAT(step(one_, wanted).objection, IsEmpty());
  EXPECT_TRUE(are_same(one_.options.tls, wanted));
  EXPECT_TRUE(reaches(*one_.node, *other_.node));
  EXPECT_THAT(other_.node->refusals, IsEmpty());
  EXPECT_EQ(other_.node->connected.size(), 2);
}

TEST_F(MeshRenewal, ACertificateThatThePeerRefusesWaitsUntilItIsTrusted) {
  const TlsCredentials wanted = credentials(one_, "next", {"cluster", "next"});
  EXPECT_THAT(step(one_, wanted, SilentPeers::pass_over).objection,
              HasSubstr("127.0.0.3 would refuse this node: it trusts another CA"));
  EXPECT_TRUE(can_reconnect());

  EXPECT_THAT(step(other_, credentials(other_, "cluster", {"cluster", "next"})).objection, IsEmpty());
  EXPECT_THAT(step(one_, wanted).objection, IsEmpty());
  EXPECT_TRUE(can_reconnect());
}

TEST_F(MeshRenewal, NodesThatGetOnlyANewAuthoritysFilesArriveWithoutEverLosingEachOther) {
  const TlsCredentials ones = credentials(one_, "next", {"next"});
  const TlsCredentials others = credentials(other_, "next", {"next"});
  for (auto* renewer : {&one_, &other_, &one_, &other_}) {
    step(*renewer, renewer == &one_ ? ones : others);
    EXPECT_TRUE(can_reconnect());
  }
  EXPECT_TRUE(are_same(one_.options.tls, ones));
  EXPECT_TRUE(are_same(other_.options.tls, others));
}

TEST_F(MeshRenewal, APeerThatIsLostAlreadyHasNoSay) {
  other_.node->mesh.set_tls(credentials(other_, "foreign", {"foreign"}));
  EXPECT_THAT(step(one_, credentials(one_, "next", {"next"})).objection, IsEmpty());
}

TEST_F(MeshRenewal, ASilentPeerHoldsUpOnlyAChangeOfAuthorityThatNobodyOrdered) {
  other_.node.reset();
  EXPECT_THAT(step(one_, credentials(one_, "cluster", {"cluster"})).objection, IsEmpty());

  const TlsCredentials wanted = credentials(one_, "next", {"cluster", "next"});
  EXPECT_THAT(step(one_, wanted).objection, HasSubstr("127.0.0.3 cannot be asked"));
  EXPECT_NE(one_.options.tls.presented, wanted.presented);
  EXPECT_THAT(step(one_, wanted, SilentPeers::pass_over).passed_over, ElementsAre("127.0.0.3"));
  EXPECT_TRUE(are_same(one_.options.tls, wanted));
}

TEST_F(MeshRenewal, ASilentPeerDoesNotKeepAnExpiredCertificateInForce) {
  other_.node.reset();
  one_.options.tls.expiry = host::wall_now();
  EXPECT_THAT(step(one_, credentials(one_, "next", {"next"})).objection, IsEmpty());
}

TEST_F(MeshRenewal, TheExpiryNamesTheCertificateThatEndsFirst) {
  const OwnAuthority own(dir_.path() / "own");
  EXPECT_EQ(load_tls(own.issue("long", "subjectAltName=DNS:db1", 20), "db1").expiring, "CN=intermediate");
  EXPECT_EQ(load_tls(own.issue("short", "subjectAltName=DNS:db1", 5), "db1").expiring, "CN=short");
}

}  // namespace
}  // namespace efm::mesh
