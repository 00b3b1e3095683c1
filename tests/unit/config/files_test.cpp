// The two files as people save them.
#include <sys/stat.h>

#include "config/properties/nodes_file.h"
#include "config/properties/properties_file.h"
#include "config/syntax/text_file.h"
#include "host/files/files.h"
#include "loading.h"
#include "support/temporary_directory.h"

namespace efm::config {
namespace {

const std::string clean =
    "bind.address=192.0.2.11:7800\nauto.rewind=true\nuser.email=a@example.com b@example.com\n"
    "notification.text.prefix=Zürich €\n";

template <typename Unit>
std::string wide_bytes(std::basic_string_view<Unit> text, bool big_endian) {
  std::string bytes;
  for (const Unit unit : text) {
    for (std::size_t i = 0; i < sizeof(Unit); ++i) {
      bytes += static_cast<char>(unit >> (8 * (big_endian ? sizeof(Unit) - 1 - i : i)));
    }
  }
  return bytes;
}

std::string with_line_ends(const std::string& line_end) {
  std::string text;
  for (const char c : clean) {
    text += c == '\n' ? line_end : std::string{c};
  }
  return text;
}

void expect_same_as_clean(const std::string& text) {
  const Loaded loaded = load_exactly(text);
  EXPECT_EQ(errors_of(loaded) + warnings_of(loaded), "") << text;
  EXPECT_EQ(values_in_force(loaded.settings), values_in_force(load_exactly(clean).settings)) << text;
}

TEST(Encodings, MarksAndLineEndsChangeNothing) {
  expect_same_as_clean("\xEF\xBB\xBF" + clean);
  expect_same_as_clean(clean.substr(0, clean.size() - 1));
  expect_same_as_clean(clean + "\x1A");
  for (const char* line_end : {"\r\n", "\r", "\r\r\n", " \t\n", "\u00a0\n", "\n\n  "}) {
    expect_same_as_clean(with_line_ends(line_end));
  }
}

TEST(Encodings, WideFormsAreReadWithOrWithoutAMark) {
  const std::u16string_view utf16 =
      u"\ufeffbind.address=192.0.2.11:7800\r\nauto.rewind=true\r\nuser.email=a@example.com b@example.com\r\n"
      u"notification.text.prefix=Zürich €\r\n";
  const std::u32string utf32(utf16.begin(), utf16.end());
  for (const bool big_endian : {false, true}) {
    for (const std::size_t start : {0, 1}) {
      expect_same_as_clean(wide_bytes(utf16.substr(start), big_endian));
      expect_same_as_clean(wide_bytes(std::u32string_view{utf32}.substr(start), big_endian));
    }
  }
}

TEST(Encodings, Latin1IsReadWithAWarningUnlessItIsAComment) {
  const Loaded loaded = load_with("# G\xFCnther\nnotification.text.prefix=Z\xFCrich \x80");
  EXPECT_EQ(loaded.settings.notification.text_prefix, "Zürich €");
  ASSERT_EQ(loaded.diagnostics.warnings.size(), 1);
  EXPECT_THAT(warnings_of(loaded), AllOf(HasSubstr("sales.properties:2:"), HasSubstr("Latin-1")));
}

TEST(Encodings, WhatIsNotTextIsOneError) {
  using namespace std::string_literals;
  EXPECT_THAT(errors_of(load_exactly("# fine\nabcd\0ef"s)), HasSubstr(":2: this is not text"));
  const Loaded truncated = load_exactly("\xFF\xFEx\0y"s);
  EXPECT_EQ(truncated.diagnostics.errors.size(), 1);
  EXPECT_THAT(errors_of(truncated), HasSubstr("UTF-16LE"));
}

TEST(Syntax, JavasFormsAreAllRead) {
  expect_same_as_clean(
      "! a comment that does not continue \\\n  bind.address : 192.0.2.11:7800\nauto.rewind   True\n"
      "user.email = a@example.com \\  \n     b@example.com\n\nnotification.text.prefix=Z\\u00fcrich \\u20AC\\");
}

TEST(Syntax, EscapesAreUndoneAndBadOnesNamed) {
  EXPECT_EQ(load_with("notification.text.prefix=a\\nb\\\\ \\ud83d\\ude00\\:").settings.notification.text_prefix,
            "a\nb\\ 😀:");
  for (const std::string value : {"C:\\users", "\\u12", "\\u0000", "\\ud83d", "\\ude00\\ude00"}) {
    EXPECT_THAT(errors_of(load_with("\nnotification.text.prefix=" + value)), HasSubstr(":2: a \\u escape")) << value;
  }
}

TEST(Syntax, AnEscapedValueReadsBack) {
  for (const std::string value : {" both ends ", "back\\slash\\", "two\nlines\t\x01", "=:#!"}) {
    Diagnostics diagnostics;
    EXPECT_EQ(parse_properties("key=" + escape_value(value), "f", diagnostics).at(0).value, value);
  }
}

TEST(NodesFile, TakesAnySeparatorAndLeavesThisNodeOut) {
  const Loaded loaded = load_with("",
                                  "# peers\r\nDB2.Example.com:7800, [2001:DB8:0::13]:7801 # witness\r\n"
                                  "\t192.0.2.11:7800 db2.example.com:7800");
  EXPECT_EQ(errors_of(loaded), "");
  EXPECT_THAT(loaded.settings.peers, ElementsAre(Endpoint{"db2.example.com", 7800}, Endpoint{"2001:db8::13", 7801}));
}

TEST(NodesFile, EveryBadEntryIsNamedWithItsLine) {
  const Loaded loaded = load_with("", "192.0.2.12\n2001:db8::13:7800\n192.0.2.300:7800\ndb:70000\ndb:1 db:2\n");
  EXPECT_THAT(errors_of(loaded),
              AllOf(HasSubstr("sales.nodes:1: \"192.0.2.12\" has no port"), HasSubstr(":2: \"2001:db8::13:7800\" has"),
                    HasSubstr(":3: \"192.0.2.300\" is neither"), HasSubstr(":4: \"70000\" is not a port"),
                    HasSubstr(":5: db is listed with the ports 1 and 2")));
}

TEST(NodesFile, RewritingKeepsCommentsModeAndOwnerAndSkipsAFileThatIsRight) {
  const test::TemporaryDirectory folder;
  const Path file = folder.path() / "sales.nodes";
  host::write_file_durably(file, "# ours\nb:1 a:1\n", {.mode = 0640});
  ASSERT_EQ(chown(file.c_str(), 1234, 1234), 0);

  write_nodes_file(file, {{"a", 1}, {"b", 1}});
  EXPECT_EQ(host::read_file(file), "# ours\nb:1 a:1\n");

  write_nodes_file(file, {{"a", 1}, {"::1", 2}});
  EXPECT_EQ(host::read_file(file), "# ours\na:1\n[::1]:2\n");
  EXPECT_EQ(std::filesystem::status(file).permissions(), std::filesystem::perms{0640});
  EXPECT_EQ(host::owner_of(file).uid, 1234);
}

TEST(Files, AreFoundByNameOrPath) {
  EXPECT_EQ(locate_files("eu.sales").nodes, "/etc/efm/eu.sales.nodes");
  EXPECT_EQ(locate_files("/srv/x.properties").nodes, "/srv/x.nodes");
  EXPECT_EQ(locate_files("x.properties").properties, std::filesystem::current_path() / "x.properties");
}

TEST(Files, AMissingOrOversizedOneIsOneError) {
  const test::TemporaryDirectory folder;
  const std::string file = folder.path() / "sales.properties";
  EXPECT_EQ(load(file).diagnostics.errors.size(), 1);
  EXPECT_THAT(errors_of(load(file)), HasSubstr("No such file"));

  host::write_file_durably(file, clean);
  EXPECT_THAT(errors_of(load(file)), HasSubstr("sales.nodes: the nodes file is missing"));

  host::write_file_durably(folder.path() / "sales.nodes", std::string(max_text_file_bytes + 1, '#'));
  EXPECT_THAT(errors_of(load(file)), HasSubstr("at most 1024 KB"));
}

}  // namespace
}  // namespace efm::config
