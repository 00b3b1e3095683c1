#include "mesh/certificates.h"

#include <gmock/gmock.h>

#include <algorithm>

#include "host/loop/clock.h"
#include "mesh/tls.h"
#include "mesh/x509.h"
#include "own_authority.h"
#include "support/temporary_directory.h"

namespace efm::mesh {
namespace {

namespace fs = std::filesystem;
using std::chrono::days;
using testing::AllOf;
using testing::HasSubstr;

template <typename Matcher>
auto fails_with(Matcher message) {
  return testing::ThrowsMessage<std::runtime_error>(message);
}

auto loading(const TlsFiles& files, const NodeName& name) {
  return [=] { load_tls(files, name); };
}

// The earliest among the certificates of a PEM file.
WallTime certificate_expiry(const fs::path& file) {
  WallTime expiry = WallTime::max();
  for (const Certificate& certificate : read_certificates(file)) {
    expiry = std::min(expiry, expiry_of(*certificate).at);
  }
  return expiry;
}

class Certificates : public testing::Test {
 protected:
  TlsFiles files_of(const std::string& name) const {
    return {dir_ / "ca.crt", dir_ / (name + ".crt"), dir_ / (name + ".key")};
  }

  auto making(const std::vector<std::string>& addresses) const {
    return [this, addresses] { make_certificates(dir_, addresses); };
  }

  test::TemporaryDirectory root_;
  fs::path dir_ = root_.path() / "certs";
};

TEST_F(Certificates, ServeAddressesAndHostNames) {
  const std::vector<std::string> names{"10.0.0.1", "fd00::1", "db-1.example", std::string(60, 'a') + ".long.example"};
  EXPECT_EQ(make_certificates(dir_, names).size(), 10);
  for (const std::string& name : names) {
    const TlsFiles files = files_of(name);
    EXPECT_EQ(load_tls(files, name).expiry, certificate_expiry(files.certificate));
    EXPECT_GT(certificate_expiry(files.certificate), host::wall_now() + days(3600));
    EXPECT_EQ(fs::status(files.key).permissions(), fs::perms{0600});
  }
  EXPECT_EQ(fs::status(dir_ / "ca.key").permissions(), fs::perms{0600});
}

TEST_F(Certificates, PassOpenSslsStrictCheck) {
  make_certificates(dir_, {"10.0.0.1"});
  const auto result = host::run({.arguments = {"openssl", "verify", "-x509_strict", "-CAfile", dir_ / "ca.crt",
                                               "-verify_ip", "10.0.0.1", dir_ / "10.0.0.1.crt"}},
                                host::Deadline(std::chrono::minutes(1)));
  EXPECT_TRUE(result.succeeded()) << result.describe();
}

TEST_F(Certificates, KeepTheirAuthority) {
  make_certificates(dir_, {"10.0.0.1"});
  EXPECT_THAT(make_certificates(dir_, {"10.0.0.2"}),
              testing::ElementsAre(dir_ / "10.0.0.2.crt", dir_ / "10.0.0.2.key"));
  EXPECT_NO_THROW(load_tls(files_of("10.0.0.1"), "10.0.0.1"));

  fs::remove(dir_ / "ca.key");
  EXPECT_THAT(making({"10.0.0.3"}), fails_with(HasSubstr("only one of")));
  fs::copy(dir_ / "10.0.0.1.key", dir_ / "ca.key");
  EXPECT_THAT(making({"10.0.0.3"}), fails_with(HasSubstr("is not the key of")));
}

TEST_F(Certificates, AreNotMadeForWhatIsNoAddress) {
  for (const char* name :
       {"", "../up", "a b", "10.0.0.256", "10.0.0.1:7800", "[::1]", "*.example", "a,DNS:b", "-a", "a..b", ".a", "ca"}) {
    EXPECT_THROW(making({"10.0.0.1", name})(), std::runtime_error) << name;
  }
  EXPECT_FALSE(fs::exists(dir_));
}

TEST_F(Certificates, LoadingNamesTheFileAndTheFault) {
  make_certificates(dir_, {"a", "b"});
  make_certificates(dir_ / "other", {});
  host::write_file_durably(dir_ / "cut.crt", host::read_file(dir_ / "a.crt").substr(0, 200));
  const auto [ca, certificate, key] = files_of("a");
  const auto names = [](const char* file, const char* fault) {
    return fails_with(AllOf(HasSubstr(file), HasSubstr(fault)));
  };

  EXPECT_THAT(loading(files_of("c"), "c"), names("c.crt", "No such file"));
  EXPECT_THAT(loading(files_of("a"), "b"), names("a.crt", "does not have this node's address, b"));
  EXPECT_THAT(loading({ca, certificate, dir_ / "b.key"}, "a"), names("b.key", "is not the key"));
  EXPECT_THAT(loading({ca, key, key}, "a"), names("a.key", "holds no certificate"));
  EXPECT_THAT(loading({ca, certificate, ca}, "a"), names("ca.crt", "no usable private key"));
  EXPECT_THAT(loading({ca, dir_ / "cut.crt", key}, "a"), names("cut.crt", "damaged"));
  EXPECT_THAT(loading({dir_ / "other/ca.crt", certificate, key}, "a"), names("other/ca.crt", "is not valid under"));
}

TEST_F(Certificates, FromAnOwnAuthorityMustMeetTheRequirements) {
  const OwnAuthority own(dir_);
  TlsFiles good = own.issue("good", "subjectAltName=DNS:a.db.example");
  EXPECT_EQ(load_tls(good, "a.db.example").expiry, certificate_expiry(dir_ / "intermediate.crt"));
  EXPECT_NO_THROW(load_tls({dir_ / "intermediate.crt", dir_ / "good.crt", good.key}, "a.db.example"));

  EXPECT_THAT(loading({good.ca, dir_ / "good.crt", good.key}, "a.db.example"), fails_with(HasSubstr("intermediate")));
  EXPECT_THAT(loading(own.issue("old", "subjectAltName=DNS:a", -1), "a"), fails_with(HasSubstr("has expired")));
  EXPECT_THAT(loading(own.issue("web", "subjectAltName=DNS:a\nextendedKeyUsage=serverAuth"), "a"),
              fails_with(HasSubstr("clientAuth")));
  EXPECT_THAT(loading(own.issue("any", "subjectAltName=DNS:*.db.example"), "a.db.example"),
              fails_with(HasSubstr("subject alternative name")));
  EXPECT_THAT(loading(own.issue("a", "basicConstraints=CA:FALSE"), "a"),
              fails_with(HasSubstr("subject alternative name")));

  own.openssl({"pkey", "-in", "good.key", "-aes128", "-passout", "pass:secret", "-out", "locked.key"});
  good.key = dir_ / "locked.key";
  EXPECT_THAT(loading(good, "a.db.example"), fails_with(HasSubstr("passphrase")));
}

}  // namespace
}  // namespace efm::mesh
