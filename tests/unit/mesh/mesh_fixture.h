// Real meshes on loopback, all on one loop.
#pragma once

#include <gtest/gtest.h>

#include <algorithm>
#include <memory>
#include <string>
#include <vector>

#include "host/random.h"
#include "mesh/certificates.h"
#include "mesh/mesh.h"
#include "support/run_loop.h"
#include "support/temporary_directory.h"

namespace efm::mesh {

struct TestNode {
  struct Received {
    Peer from;
    Channel channel;
    std::string payload;
  };

  TestNode(host::EventLoop& loop, const Options& options)
      : name(options.name),
        mesh(loop, options,
             {.on_message =
                  [this](const Peer& from, Channel channel, std::string payload) {
                    received.push_back({from, channel, std::move(payload)});
                  },
              .on_connected = [this](const NodeName& peer) { connected.push_back(peer); },
              .on_refused = [this](const std::string&, const std::string& reason) { refusals.push_back(reason); }}) {}

  void dial(const TestNode& other) { mesh.set_peers({{other.name, other.mesh.port()}}); }

  NodeName name;
  std::vector<Received> received;
  std::vector<NodeName> connected;
  std::vector<std::string> refusals;
  Mesh mesh;
};

class MeshFixture : public testing::Test {
 protected:
  TlsFiles issue(const NodeName& name, const std::string& authority = "cluster") const {
    const auto dir = dir_.path() / authority;
    make_certificates(dir, {name});
    return {dir / "ca.crt", dir / (name + ".crt"), dir / (name + ".key")};
  }

  // The timeout is so long that no test can pass or fail by it.
  Options options_for(const NodeName& name) const {
    return {.cluster = "orders",
            .name = name,
            .id = NodeId{host::random_u64()},
            .bind_host = name,
            .tls = load_tls(issue(name), name),
            .node_timeout = std::chrono::hours(1)};
  }

  std::unique_ptr<TestNode> start(const Options& options) { return std::make_unique<TestNode>(loop_, options); }
  std::unique_ptr<TestNode> start(const NodeName& name) { return start(options_for(name)); }

  [[nodiscard]] bool eventually(const std::function<bool()>& condition) { return test::run_until(loop_, condition); }

  // Repeats a heartbeat until one arrives.
  [[nodiscard]] bool reaches(TestNode& from, const TestNode& to) {
    const std::string beat = std::to_string(host::random_u64());
    return eventually([&] {
      from.mesh.send(to.name, Channel::gossip, beat);
      return std::any_of(to.received.begin(), to.received.end(), [&](const auto& got) { return got.payload == beat; });
    });
  }

  testing::AssertionResult reports(const TestNode& node, const std::string& words) {
    const auto has_words = [&](const std::string& reason) { return reason.find(words) != std::string::npos; };
    if (eventually([&] { return std::any_of(node.refusals.begin(), node.refusals.end(), has_words); })) {
      return testing::AssertionSuccess();
    }
    return testing::AssertionFailure() << node.name << " reported " << testing::PrintToString(node.refusals);
  }

  test::TemporaryDirectory dir_;
  host::EventLoop loop_;
};

}  // namespace efm::mesh
