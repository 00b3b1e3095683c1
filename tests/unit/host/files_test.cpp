#include <sys/stat.h>

#include <future>

#include "host/files/lock_file.h"
#include "support/sandbox.h"

namespace efm::host {
namespace {

using namespace sandbox;
using testing::HasSubstr;
namespace fs = std::filesystem;

std::ptrdiff_t entries_in(const Folder& folder) {
  return std::distance(fs::directory_iterator(folder.path()), {});
}

TEST(Files, AreWrittenReplacedAndRemoved) {
  const Folder folder;
  write_file_durably(folder / "file", "old");
  write_file_durably(folder / "file", "new", {.mode = 0666});
  EXPECT_EQ(read_file(folder / "file"), "new");
  EXPECT_EQ(fs::status(folder / "file").permissions(), fs::perms{0666});
  EXPECT_EQ(entries_in(folder), 1);
  EXPECT_TRUE(remove_durably(folder / "file"));
  EXPECT_FALSE(remove_durably(folder / "file"));
  EXPECT_EQ(read_file_if_exists(folder / "file"), std::nullopt);
}

TEST(Files, ReadingRefusesWhatIsTooLargeOrCouldBlock) {
  const Folder folder;
  write_file_durably(folder / "file", "12345");
  ASSERT_EQ(::mkfifo((folder / "pipe").c_str(), 0600), 0);
  EXPECT_EQ(read_file(folder / "file", 5), "12345");
  EXPECT_THAT(failure_of([&] { read_file(folder / "file", 4); }), HasSubstr("at most 4 bytes"));
  EXPECT_THAT(failure_of([&] { read_file(folder / "pipe"); }), HasSubstr("not a regular file"));
  EXPECT_THAT(failure_of([&] { read_file(folder / "none"); }), HasSubstr(folder / "none: No such file"));
}

TEST(Files, AFullDiskLeavesTheOldContentAndNoLitter) {
  const Folder folder;
  folder.become_full_disk();
  EXPECT_THAT(failure_of([&] { write_file_durably(folder / "filler", "new"); }), HasSubstr("No space left"));
  EXPECT_EQ(folder.read("filler"), "full");
  EXPECT_EQ(entries_in(folder), 1);
}

TEST(Files, WhatRootMakesForAnOwnerBelongsToTheOwner) {
  const Folder folder;
  const Account owner = account_named("nobody");
  folder.give_to(owner);
  make_directories(folder / "a/b/", {.mode = 0770, .owner = owner});
  write_file_durably(folder / "a/b/file", "text", {.owner = owner});
  write_file_durably(folder / "roots", "text");
  EXPECT_EQ(owner_of(folder / "a"), owner);
  EXPECT_EQ(fs::status(folder / "a/b").permissions(), fs::perms{0770});
  EXPECT_EQ(owner_of(folder / "a/b/file"), owner);
  EXPECT_EQ(owner_of(folder / "roots").name, "root");
}

TEST(Files, AnOwnersLinksDoNotLeadRootToItsOwnFiles) {
  const Folder theirs;
  const Folder roots;
  const Account owner = account_named("nobody");
  theirs.give_to(owner);
  write_file_durably(roots / "private", "kept");
  fs::create_symlink(roots / "private", theirs / "file");
  fs::create_symlink(roots.path(), theirs / "folder");

  const auto denied = HasSubstr("Permission denied");
  EXPECT_THAT(failure_of([&] { read_file(theirs / "file", 100, owner); }), denied);
  EXPECT_THAT(failure_of([&] { write_file_durably(theirs / "folder/private", "new", {.owner = owner}); }), denied);
  EXPECT_THAT(failure_of([&] { remove_durably(theirs / "folder/private", owner); }), denied);
  write_file_durably(theirs / "file", "new", {.owner = owner});
  EXPECT_FALSE(fs::is_symlink(theirs / "file"));
  EXPECT_EQ(roots.read("private"), "kept");
}

TEST(Files, ActingAsAnOwnerLeavesOtherThreadsAlone) {
  const Folder folder;
  write_file_durably(folder / "private", "text");
  std::promise<void> acting;
  auto other = std::async(std::launch::async, [&] {
    acting.get_future().wait();
    return folder.read("private");
  });
  const ActingAs owner(account_named("nobody"));
  acting.set_value();
  EXPECT_EQ(other.get(), "text");
}

TEST(LockFile, NamesItsHolderAndIgnoresAFileLeftBehind) {
  const Folder folder;
  write_file_durably(folder / "lock", "1234567890\n");
  {
    const LockFile first(folder / "lock");
    EXPECT_THAT(failure_of([&] { const LockFile second(folder / "lock"); }),
                testing::EndsWith(fmt::format("locked by process {}", ::getpid())));
  }
  EXPECT_NO_THROW(LockFile{folder / "lock"});
}

TEST(Accounts, AreFoundByNameOrNumber) {
  EXPECT_EQ(find_account("root"), find_account(0));
  EXPECT_EQ(find_group("root"), 0U);
  EXPECT_EQ(find_account("no such user"), std::nullopt);
  EXPECT_EQ(find_group("no such group"), std::nullopt);
}

}  // namespace
}  // namespace efm::host
