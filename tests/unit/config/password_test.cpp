#include "config/secrets/password.h"

#include "config/secrets/cipher.h"
#include "host/files/files.h"
#include "host/loop/deadline.h"
#include "loading.h"
#include "support/temporary_directory.h"

namespace efm::config {
namespace {

class Passwords : public ::testing::Test {
 protected:
  Passwords() {
    settings.database.password.key_file = key_file;
    create_key_file(key_file);
  }

  void use_script(const std::string& body) {
    const Path script = folder.path() / "password";
    host::write_file_durably(script, "#!/bin/sh\n" + body + "\n", {.mode = 0700});
    settings.database.password.script = {script};
  }

  std::optional<std::string> password() const {
    return database_password(settings, host::Deadline{std::chrono::seconds{60}});
  }

  std::string failure() const {
    try {
      return "no failure, but " + password().value_or("nothing");
    } catch (const std::runtime_error& error) {
      return error.what();
    }
  }

  test::TemporaryDirectory folder;
  Path key_file = folder.path() / "sales.key";
  Settings settings;
};

TEST_F(Passwords, ComeBackAndNeverEncryptAlike) {
  const std::string secret = " it's \\ ü ";
  settings.database.password.encrypted = encrypt(secret, key_file);
  EXPECT_EQ(password(), secret);
  EXPECT_NE(encrypt(secret, key_file), settings.database.password.encrypted);
}

// Test case 14 of the GCM specification: key, nonce and plaintext are all zeros.
TEST_F(Passwords, TheStoredFormIsStandardGcm) {
  host::write_file_durably(key_file, "v1:" + std::string(64, '0'));
  EXPECT_EQ(decrypt("v1:" + std::string(24, '0') + "cea7403d4d606b6e074ec5d3baf39d18d0d1c8a799996bf0265b98b5d48ab919",
                    key_file),
            std::string(16, '\0'));
}

TEST_F(Passwords, TheKeyIsPrivateAndNeverReplaced) {
  const std::string key = host::read_file(key_file);
  EXPECT_FALSE(create_key_file(key_file));
  EXPECT_EQ(host::read_file(key_file), key);
  EXPECT_EQ(std::filesystem::status(key_file).permissions(), std::filesystem::perms{0600});
}

TEST_F(Passwords, AChangedDigitIsNoticedWhereverItIs) {
  const std::string ciphertext = encrypt("secret", key_file);
  for (std::size_t i = ciphertext.find(':') + 1; i < ciphertext.size(); ++i) {
    settings.database.password.encrypted = ciphertext;
    settings.database.password.encrypted[i] = ciphertext[i] == '0' ? '1' : '0';
    EXPECT_THAT(failure(), HasSubstr("db.password.encrypted: it was altered"));
  }
}

TEST_F(Passwords, AMissingOrWrongKeyIsNamed) {
  settings.database.password.encrypted = encrypt("secret", key_file);
  std::filesystem::remove(key_file);
  EXPECT_THAT(failure(), HasSubstr("cannot read the key file " + key_file.string()));
  create_key_file(key_file);
  EXPECT_THAT(failure(), HasSubstr("another key"));
  host::write_file_durably(key_file, "v1:00");
  EXPECT_THAT(failure(), HasSubstr("is not a key file"));
}

TEST_F(Passwords, EfmsCiphertextDrawsAdviceAndIsNotUsed) {
  const Loaded loaded = load_with(database_lines + "db.password.encrypted=0123456789abcdef0123456789abcdef");
  EXPECT_THAT(warnings_of(loaded), AllOf(HasSubstr("EFM's own ciphertext"), HasSubstr("Run efmctl encrypt")));
  settings = loaded.settings;
  EXPECT_EQ(password(), std::nullopt);
}

TEST_F(Passwords, TheScriptOverridesAndMayPrintCiphertext) {
  settings.database.password.encrypted = encrypt("stored", key_file);
  use_script("echo 'from script '");
  EXPECT_EQ(password(), "from script ");
  use_script("echo " + encrypt("sealed", key_file));
  settings.database.password.script_prints_ciphertext = true;
  EXPECT_EQ(password(), "sealed");
}

TEST_F(Passwords, AFailingScriptIsTriedAgain) {
  use_script("test -e \"$0.ran\" || { touch \"$0.ran\"; exit 1; }; echo second");
  settings.database.password.script_retry = Duration{1};
  EXPECT_EQ(password(), "second");
}

TEST_F(Passwords, AScriptThatKeepsFailingIsReportedWithoutItsOutput) {
  use_script("echo hush; echo hush >&2; exit 3");
  settings.database.password.script_retry = std::chrono::hours{1};
  EXPECT_THAT(failure(), AllOf(HasSubstr("status 3"), Not(HasSubstr("hush"))));
}

TEST_F(Passwords, TheOtherSecretsShareTheKey) {
  EXPECT_EQ(webhook_secret(settings), std::nullopt);
  settings.notification.mail.password_encrypted = encrypt("mail", key_file);
  settings.notification.webhooks.secret_encrypted = encrypt("hook", key_file);
  EXPECT_EQ(smtp_password(settings), "mail");
  EXPECT_EQ(webhook_secret(settings), "hook");

  settings.notification.webhooks.secret_file = folder.path() / "secret";
  host::write_file_durably(settings.notification.webhooks.secret_file, "plain\r\n");
  EXPECT_EQ(webhook_secret(settings), "plain");
}

}  // namespace
}  // namespace efm::config
