#include <gmock/gmock.h>
#include <gtest/gtest.h>

#include <atomic>
#include <csignal>
#include <fstream>
#include <future>
#include <mutex>

#include <sys/resource.h>
#include <sys/wait.h>

#include "host/files/files.h"
#include "host/loop/deadline.h"
#include "record/file_storage.h"
#include "record/sealed_file.h"
#include "record/service.h"
#include "unit/record/memory_storage.h"

namespace efm::record {
namespace {

using namespace std::chrono_literals;
using testing::AllOf;
using testing::HasSubstr;
using testing::ThrowsMessage;
namespace fs = std::filesystem;

class RecordFolder : public testing::Test {
 protected:
  void SetUp() override {
    std::string pattern = testing::TempDir() + "efm-record-XXXXXX";
    ASSERT_NE(mkdtemp(pattern.data()), nullptr);
    folder = pattern;
    file = folder / "record";
  }

  void TearDown() override { fs::remove_all(folder); }

  void overwrite(const std::string& content) const { std::ofstream(file, std::ios::binary) << content; }

  void expect_refused(const std::string& cause) const {
    EXPECT_THAT([&] { FileStorage(folder).load(); },
                ThrowsMessage<std::runtime_error>(AllOf(HasSubstr(file.string()), HasSubstr(cause))));
  }

  fs::path folder;
  fs::path file;
};

State sample_state(const std::string& value) {
  const Members members{{NodeId{7}, true}, {NodeId{UINT64_MAX}, false}};
  return {.term = 300,
          .voted_for = NodeId{7},
          .snapshot = {.index = 9, .term = 2, .committed = {8, value}, .members_index = 5, .members = members},
          .uncommitted = {{.term = 3},
                          {.term = 3, .kind = Entry::Kind::value, .value = std::string("a\0\nb", 4)},
                          {.term = 4, .kind = Entry::Kind::members, .members = members}}};
}

TEST_F(RecordFolder, KeepsWhatWasSaved) {
  EXPECT_EQ(FileStorage(folder).load(), State{});
  FileStorage(folder).save(sample_state("value"));
  EXPECT_EQ(FileStorage(folder).load(), sample_state("value"));
}

TEST_F(RecordFolder, NamesAFileThatIsCutOrChangedAtAnyByte) {
  FileStorage(folder).save(sample_state("value"));
  const std::string whole = host::read_file(file);
  for (std::size_t at = 0; at < whole.size(); ++at) {
    overwrite(whole.substr(0, at));
    expect_refused("damaged");
    for (int bit = 0; bit < 8; ++bit) {
      std::string flipped = whole;
      flipped[at] = static_cast<char>(flipped[at] ^ (1 << bit));
      overwrite(flipped);
      expect_refused("damaged");
    }
  }
}

TEST_F(RecordFolder, NamesAFileOfAnotherVersionKindOrContent) {
  write_sealed_file(file, {"record", 2}, "");
  expect_refused("newer release");
  write_sealed_file(file, {"identity", 1}, "");
  expect_refused("not the agent's record file");
  write_sealed_file(file, {"record", 1}, "nonsense");
  expect_refused("makes no sense");
}

TEST_F(RecordFolder, KeepsTheOldStateIfTheWriterDiesAtAnyByte) {
  FileStorage(folder).save(sample_state("old"));
  const std::uintmax_t size = fs::file_size(file);
  for (rlim_t limit = 0; limit <= size; ++limit) {
    const pid_t writer = fork();
    if (writer == 0) {
      const rlimit file_size{limit, limit};
      setrlimit(RLIMIT_FSIZE, &file_size);
      std::signal(SIGXFSZ, [](int) { _exit(1); });
      FileStorage(folder).save(sample_state("new"));
      _exit(0);
    }
    int status = 0;
    ASSERT_EQ(waitpid(writer, &status, 0), writer);
    EXPECT_EQ(WEXITSTATUS(status), limit < size ? 1 : 0);
    EXPECT_EQ(FileStorage(folder).load(), sample_state(limit < size ? "old" : "new"));
  }
  EXPECT_EQ(std::distance(fs::directory_iterator(folder), fs::directory_iterator()), 1) << "leftovers pile up";
}

// What a service has reported so far.
class Reports {
 public:
  struct Latest {
    Committed committed;
    Status status;
    std::optional<std::string> error;
  };

  Callbacks callbacks(std::function<void(Outgoing)> send = {}) {
    return {std::move(send), setter(&Latest::committed), setter(&Latest::status), setter(&Latest::error)};
  }

  Latest latest() {
    const std::lock_guard lock(mutex_);
    return latest_;
  }

  bool eventually(const std::function<bool(const Latest&)>& condition) {
    return host::wait_until(host::Deadline(60s), 2ms, [&] { return condition(latest()); });
  }

  bool eventually_holds(const std::string& value) {
    return eventually([&](const Latest& now) { return now.committed.value == value; });
  }

 private:
  template <typename Value>
  std::function<void(Value)> setter(Value Latest::*field) {
    return [this, field](Value value) {
      const std::lock_guard lock(mutex_);
      latest_.*field = std::move(value);
    };
  }

  std::mutex mutex_;
  Latest latest_;
};

const Options first_node{NodeId{1}, 200ms, 1};

TEST_F(RecordFolder, ServicesReplicateAndRemember) {
  const fs::path second_folder = folder / "second";
  fs::create_directory(second_folder);
  Reports first_reports;
  Reports second_reports;
  std::mutex wire;
  std::map<NodeId, Service*> connected;
  const auto send_as = [&](NodeId from) {
    return [&, from](Outgoing message) {
      const std::lock_guard lock(wire);
      if (connected.contains(message.to)) {
        connected[message.to]->receive(from, std::move(message.bytes));
      }
    };
  };
  {
    Service first(first_node, folder, first_reports.callbacks(send_as(NodeId{1})));
    Service second({NodeId{2}, 200ms, 2}, second_folder, second_reports.callbacks(send_as(NodeId{2})));
    EXPECT_EQ(first.stored().index, 0U);
    const auto connect = [&](const std::map<NodeId, Service*>& services) {
      const std::lock_guard lock(wire);
      connected = services;
    };
    connect({{NodeId{1}, &first}, {NodeId{2}, &second}});
    first.found("one");
    EXPECT_TRUE(first_reports.eventually_holds("one"));
    first.propose("two", first_reports.latest().committed.index);
    EXPECT_TRUE(first_reports.eventually_holds("two"));
    first.set_members({{NodeId{1}, true}, {NodeId{2}, true}}, first_reports.latest().committed.index);
    EXPECT_TRUE(second_reports.eventually([&](const Reports::Latest& now) {
      first.transfer_leadership(NodeId{2});
      return now.status.ready;
    }));
    connect({});
  }
  EXPECT_EQ(Service({NodeId{2}, 200ms, 2}, second_folder, {}).stored().value, "two");
}

TEST_F(RecordFolder, AServiceLeavesADamagedFileAlone) {
  overwrite("rubbish");
  EXPECT_THAT([&] { Service(first_node, folder, {}); }, ThrowsMessage<std::runtime_error>(HasSubstr("damaged")));
  EXPECT_EQ(host::read_file(file), "rubbish");
}

TEST_F(RecordFolder, AServiceSitsOutADiskErrorAndComesBack) {
  const fs::path state_folder = folder / "state";
  fs::create_directory(state_folder);
  Reports reports;
  Service service(first_node, state_folder, reports.callbacks());
  service.found("one");
  ASSERT_TRUE(reports.eventually_holds("one"));
  const Index index = reports.latest().committed.index;

  fs::rename(state_folder, folder / "away");
  service.propose("lost", index);
  ASSERT_TRUE(reports.eventually([](const auto& now) { return now.error && !now.status.leader; }));
  // An empty folder in its place is no reason to start afresh.
  fs::create_directory(state_folder);
  ASSERT_TRUE(
      reports.eventually([](const auto& now) { return now.error.value_or("").find("removed") != std::string::npos; }));
  EXPECT_TRUE(fs::is_empty(state_folder));

  fs::rename(folder / "away", state_folder);
  ASSERT_TRUE(reports.eventually([](const auto& now) { return !now.error && now.status.ready; }));
  EXPECT_EQ(reports.latest().committed.value, "one");
  service.propose("two", index);
  EXPECT_TRUE(reports.eventually_holds("two"));
}

struct HungStorage : MemoryStorage {
  ~HungStorage() override { destroyed.set_value(); }

  void save(const State& /*state*/) override {
    entered.set_value();
    released.wait();
  }

  std::promise<void> entered;
  std::promise<void> destroyed;
  std::future<void> released;
};

TEST(Service, NobodyWaitsForAHungDisk) {
  auto storage = std::make_unique<HungStorage>();
  std::promise<void> release;
  storage->released = release.get_future();
  const std::future<void> entered = storage->entered.get_future();
  const std::future<void> destroyed = storage->destroyed.get_future();
  Reports reports;
  {
    Service service(first_node, std::move(storage), reports.callbacks());
    service.found("one");
    ASSERT_EQ(entered.wait_for(60s), std::future_status::ready);
    for (int i = 0; i < 5000; ++i) {
      service.receive(NodeId{2}, "message");
    }
  }
  release.set_value();
  ASSERT_EQ(destroyed.wait_for(60s), std::future_status::ready);
  EXPECT_EQ(reports.latest().committed.index, 0U) << "called back after it was destroyed";
}

}  // namespace
}  // namespace efm::record
