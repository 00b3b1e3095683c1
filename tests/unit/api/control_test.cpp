#include <gmock/gmock.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <array>
#include <optional>
#include <vector>

#include "api/control_client.h"
#include "api/control_server.h"
#include "api/unix_socket.h"
#include "host/files/files.h"
#include "host/process/account.h"
#include "support/run_loop.h"
#include "support/temporary_directory.h"

namespace efm::api {
namespace {

namespace fs = std::filesystem;
using namespace std::chrono_literals;
using Cause = ControlError::Cause;
using test::run_beside;
using test::run_until;
using testing::HasSubstr;
using testing::ThrowsMessage;

struct Identity {
  uid_t uid = 0;
  gid_t gid = 0;
  std::vector<gid_t> groups;
};

// Unlike their wrappers in the C library, the bare system calls change the calling thread only.
void become(const Identity& identity) {
  ASSERT_EQ(::syscall(SYS_setresuid, -1, 0, -1), 0);
  ASSERT_EQ(::syscall(SYS_setgroups, identity.groups.size(), identity.groups.data()), 0);
  ASSERT_EQ(::syscall(SYS_setresgid, -1, identity.gid, -1), 0);
  ASSERT_EQ(::syscall(SYS_setresuid, -1, identity.uid, -1), 0);
}

struct Outcome {
  std::string text;
  std::optional<Cause> failure;
};

class ControlSocket : public testing::Test {
 protected:
  static constexpr uid_t agent_user = 61001;
  static constexpr uid_t other_user = 61002;

  ControlSocket() { fs::permissions(dir_.path(), fs::perms::all); }
  ~ControlSocket() override { become({}); }

  void start() {
    server_.emplace(loop_, options_, [this](const std::string& request, Caller caller, const Respond& respond) {
      callers_.push_back(caller);
      if (request == "later") {
        postponed_.push_back(respond);
      } else if (request == "too much") {
        respond(std::string(max_response_size + 1, 'x'));
      } else {
        respond("got\n" + request);
      }
    });
  }

  Outcome ask_as(const Identity& identity, const std::string& request, Duration limit = 60s) {
    return run_beside(loop_, [&]() -> Outcome {
      become(identity);
      try {
        return {ask(options_.socket, request, host::Deadline(limit))};
      } catch (const ControlError& error) {
        return {error.what(), error.cause()};
      }
    });
  }

  host::Descriptor connect_and_send(std::string_view bytes) const {
    host::Descriptor socket = open_unix_socket();
    EXPECT_EQ(connect_unix_socket(socket.get(), options_.socket), 0);
    EXPECT_TRUE(host::write_all(socket.get(), bytes));
    return socket;
  }

  std::string read_answer(const host::Descriptor& socket) {
    std::array<char, 256> bytes{};
    EXPECT_TRUE(run_until(loop_, [&] { return ::recv(socket.get(), bytes.data(), bytes.size() - 1, 0) >= 0; }));
    return bytes.data();
  }

  struct stat socket_status() const {
    struct stat status {};
    EXPECT_EQ(::stat(options_.socket.c_str(), &status), 0);
    return status;
  }

  test::TemporaryDirectory dir_;
  // Every Debian system has this group.
  ControlOptions options_{.socket = dir_.path() / "control", .group = "daemon"};
  gid_t group_ = host::find_group(options_.group).value_or(0);
  host::EventLoop loop_;
  std::optional<ControlServer> server_;
  std::vector<Caller> callers_;
  std::vector<Respond> postponed_;
};

TEST_F(ControlSocket, CarriesRequestsUpToTheLimit) {
  start();
  EXPECT_EQ(ask_as({}, "").text, "got\n");
  const std::string largest(max_request_size, 'x');
  EXPECT_TRUE(ask_as({}, largest).text == "got\n" + largest);
  ASSERT_EQ(callers_.size(), 2);
  EXPECT_TRUE(callers_[0].is_root);
}

TEST_F(ControlSocket, RejectsWhatExceedsTheLimits) {
  start();
  const Outcome long_request = ask_as({}, std::string(2 * max_request_size, 'x'));
  EXPECT_EQ(long_request.failure, Cause::refused);
  EXPECT_THAT(long_request.text, HasSubstr("request exceeds the limit"));
  EXPECT_EQ(ask_as({}, "two\nlines").failure, Cause::refused);
  EXPECT_TRUE(callers_.empty());

  const Outcome long_response = ask_as({}, "too much");
  EXPECT_EQ(long_response.failure, Cause::no_answer);
  EXPECT_THAT(long_response.text, HasSubstr("response exceeds the limit"));
}

TEST_F(ControlSocket, AnswersLaterAndOnlyOnceWhileServingOthers) {
  start();
  const auto waiting = connect_and_send("later\n");
  ::shutdown(waiting.get(), SHUT_WR);
  ASSERT_TRUE(run_until(loop_, [&] { return !postponed_.empty(); }));
  EXPECT_EQ(ask_as({}, "now").text, "got\nnow");
  postponed_[0]("first");
  postponed_[0]("second");
  EXPECT_EQ(read_answer(waiting), "efm1 ok 5\nfirst");
}

TEST_F(ControlSocket, ClientGivesUpAtItsDeadlineAndALateResponseIsHarmless) {
  start();
  const Outcome outcome = ask_as({}, "later", 50ms);
  EXPECT_EQ(outcome.failure, Cause::no_answer);
  EXPECT_THAT(outcome.text, HasSubstr("did not answer in time"));

  const auto waiting = connect_and_send("later\n");
  ASSERT_TRUE(run_until(loop_, [&] { return !postponed_.empty(); }));
  server_.reset();
  postponed_.back()("late");
  EXPECT_EQ(read_answer(waiting), "");
}

TEST_F(ControlSocket, DropsAClientThatNeverEndsItsLine) {
  options_.transfer_timeout = 20ms;
  start();
  EXPECT_THAT(read_answer(connect_and_send("half a li")), HasSubstr("no whole request line"));
  EXPECT_TRUE(callers_.empty());
}

TEST_F(ControlSocket, BoundsItsConnectionsAndFreesThoseOfClientsThatLeft) {
  start();
  std::vector<host::Descriptor> waiting;
  while (waiting.size() < max_control_connections) {
    waiting.push_back(connect_and_send("later\n"));
  }
  ASSERT_TRUE(run_until(loop_, [&] { return postponed_.size() == max_control_connections; }));
  EXPECT_THAT(ask_as({}, "one more").text, HasSubstr("busy"));
  waiting.clear();
  EXPECT_TRUE(run_until(loop_, [&] { return !ask_as({}, "again").failure; }));
}

TEST_F(ControlSocket, AdmitsTheGroupByFileModeAndKeepsOthersOut) {
  start();
  EXPECT_EQ(socket_status().st_mode & 0777, 0660);
  EXPECT_EQ(socket_status().st_gid, group_);
  EXPECT_EQ(ask_as({other_user, group_}, "primary").text, "got\nprimary");
  EXPECT_EQ(ask_as({other_user, other_user, {70000, group_}}, "supplementary").text, "got\nsupplementary");
  ASSERT_EQ(callers_.size(), 2);
  EXPECT_EQ(callers_[1].uid, other_user);
  EXPECT_FALSE(callers_[1].is_root);

  const Outcome outsider = ask_as({other_user, other_user}, "status");
  EXPECT_EQ(outsider.failure, Cause::refused);
  EXPECT_THAT(outsider.text, HasSubstr("no permission"));
}

TEST_F(ControlSocket, ChecksCredentialsWhenTheAgentCannotSetTheGroup) {
  become({agent_user, agent_user});
  start();
  EXPECT_FALSE(ask_as({}, "root").failure);
  EXPECT_FALSE(ask_as({agent_user, agent_user}, "own user").failure);
  EXPECT_FALSE(ask_as({other_user, other_user, {group_}}, "member").failure);

  const Outcome outsider = ask_as({other_user, agent_user, {70000}}, "status");
  EXPECT_EQ(outsider.failure, Cause::refused);
  EXPECT_THAT(outsider.text, HasSubstr("only root, the agent's user and members of group daemon"));
  EXPECT_EQ(callers_.size(), 3);
}

TEST_F(ControlSocket, IsPrivateWhenTheGroupDoesNotExist) {
  options_.group = "efm-no-such-group";
  start();
  EXPECT_EQ(socket_status().st_mode & 0777, 0600);
  EXPECT_FALSE(ask_as({}, "status").failure);
}

TEST_F(ControlSocket, ReplacesAStaleSocketAndRemovesItsOwn) {
  EXPECT_EQ(ask_as({}, "status").failure, Cause::not_running);
  ASSERT_EQ(bind_unix_socket(open_unix_socket().get(), options_.socket), 0);
  EXPECT_THAT(ask_as({}, "status").text, HasSubstr("the agent is not running"));
  start();
  EXPECT_FALSE(ask_as({}, "status").failure);
  server_.reset();
  EXPECT_FALSE(fs::exists(options_.socket));
}

TEST_F(ControlSocket, LeavesALiveSocketAndOtherFilesAlone) {
  start();
  const auto start_at = [&](const fs::path& path) { return [&, path] { ControlServer(loop_, {.socket = path}, {}); }; };
  EXPECT_THAT(start_at(options_.socket), ThrowsMessage<std::runtime_error>(HasSubstr("another agent listens")));
  EXPECT_FALSE(ask_as({}, "status").failure);

  host::write_file_durably(dir_.path() / "notes", "keep");
  EXPECT_THAT(start_at(dir_.path() / "notes"), ThrowsMessage<std::runtime_error>(HasSubstr("not a socket")));
  EXPECT_THAT(start_at(dir_.path() / std::string(120, 'x')),
              ThrowsMessage<std::runtime_error>(HasSubstr("shorter lock.dir")));
}

}  // namespace
}  // namespace efm::api
