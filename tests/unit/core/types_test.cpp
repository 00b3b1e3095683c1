#include "core/base/types.h"

#include <gtest/gtest.h>

namespace efm {
namespace {

TEST(Lsn, IsWrittenAndReadInPostgresNotation) {
  EXPECT_EQ(to_string(Lsn{0x1'09A001F8}), "1/9A001F8");
  EXPECT_EQ(parse_lsn("1/9a001f8"), Lsn{0x1'09A001F8});
}

TEST(Lsn, RefusesOtherText) {
  for (const char* text : {"", "1", "/", "1/", "1/2/3", "x/1", "100000000/0"}) {
    EXPECT_EQ(parse_lsn(text), std::nullopt) << text;
  }
}

TEST(Duration, IsWrittenInTheUnitThatReadsBest) {
  EXPECT_EQ(to_string(Duration{250}), "250ms");
  EXPECT_EQ(to_string(Duration{1500}), "1.5s");
  EXPECT_EQ(to_string(Duration{5000}), "5s");
}

}  // namespace
}  // namespace efm
