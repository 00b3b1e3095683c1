#include "notify/mail.h"

#include <fmt/chrono.h>
#include <fmt/format.h>
#include <openssl/evp.h>

#include <algorithm>

#include "host/net/resolver.h"
#include "host/text.h"
#include "notify/channel.h"
#include "notify/placeholders.h"
#include "notify/transfer.h"

namespace efm::notify {
namespace {

// On this port TLS begins at once, without STARTTLS.
constexpr std::uint16_t smtps_port = 465;
constexpr std::size_t max_mail_line_bytes = 998;
// What fits a line of 76 characters once it is encoded.
constexpr std::size_t bytes_per_encoded_word = 39;
constexpr std::size_t bytes_per_base64_line = 57;

std::string base64(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4 + 1, '\0');
  ::EVP_EncodeBlock(reinterpret_cast<unsigned char*>(text.data()), reinterpret_cast<const unsigned char*>(bytes.data()),
                    static_cast<int>(bytes.size()));
  text.pop_back();
  return text;
}

// Whether every mail server passes the text on as it is.
bool is_plain(std::string_view text) {
  std::size_t line_bytes = 0;
  return std::ranges::all_of(text, [&line_bytes](unsigned char byte) {
    line_bytes = byte == '\n' ? 0 : line_bytes + 1;
    return byte < 0x80 && line_bytes < max_mail_line_bytes;
  });
}

// RFC 2047. Text that merely looks encoded is encoded too, or a mail reader would decode it.
std::string encode_header(std::string_view text) {
  if (is_plain(text) && text.find("=?") == std::string_view::npos) {
    return std::string(text);
  }
  std::vector<std::string> words;
  while (!text.empty()) {
    const std::string_view piece = host::whole_characters(text, bytes_per_encoded_word);
    words.push_back(fmt::format("=?UTF-8?B?{}?=", base64(piece)));
    text.remove_prefix(piece.size());
  }
  return fmt::format("{}", fmt::join(words, "\r\n "));
}

// The last header, the empty line and the body.
std::string encode_body(std::string_view body) {
  std::string lines;
  for (const char byte : body) {
    lines += byte == '\n' ? "\r\n" : std::string(1, byte);
  }
  if (is_plain(lines)) {
    return "Content-Transfer-Encoding: 7bit\r\n\r\n" + lines;
  }
  std::string text = "Content-Transfer-Encoding: base64\r\n\r\n";
  for (std::size_t start = 0; start < lines.size(); start += bytes_per_base64_line) {
    text += base64(std::string_view(lines).substr(start, bytes_per_base64_line)) + "\r\n";
  }
  return text;
}

std::string render_mail(const std::string& sender, const std::vector<std::string>& recipients, const Message& message) {
  return fmt::format(
      "Date: {:%a, %d %b %Y %H:%M:%S} +0000\r\n"
      "From: {}\r\n"
      "To: {}\r\n"
      "Subject: {}\r\n"
      "Message-ID: <{}@{}>\r\n"
      "Auto-Submitted: auto-generated\r\n"
      "MIME-Version: 1.0\r\n"
      "Content-Type: text/plain; charset=UTF-8\r\n"
      "{}",
      fmt::gmtime(std::chrono::system_clock::to_time_t(message.time)), sender, fmt::join(recipients, ",\r\n "),
      encode_header(subject_of(message)), message.id, host::one_line(host::host_name()), encode_body(body_of(message)));
}

// An address goes into SMTP commands and headers as it is.
void require_mail_address(const std::string& address) {
  if (address.empty() || address != host::one_line(address) || address.find_first_of(" <>,") != std::string::npos) {
    throw std::runtime_error(fmt::format("\"{}\" is not a mail address", host::one_line(address)));
  }
}

std::string mail_server_url(const config::MailSettings& settings) {
  const bool is_v6 = settings.host.find(':') != std::string::npos;
  return fmt::format("{}://{}:{}", settings.port == smtps_port ? "smtps" : "smtp",
                     is_v6 ? "[" + settings.host + "]" : settings.host, settings.port);
}

std::size_t read_mail_text(char* buffer, std::size_t size, std::size_t count, void* context) {
  auto& unsent = *static_cast<std::string_view*>(context);
  const std::size_t copied = unsent.copy(buffer, size * count);
  unsent.remove_prefix(copied);
  return copied;
}

}  // namespace

void send_mail(const config::MailSettings& settings, const std::optional<std::string>& password, const Message& message,
               const host::Deadline& deadline) {
  const std::string sender = substitute(settings.from, {{'h', host::host_name()}});
  require_mail_address(sender);
  std::ranges::for_each(settings.recipients, require_mail_address);
  const std::string text = render_mail(sender, settings.recipients, message);
  std::string_view unsent = text;

  Transfer transfer(mail_server_url(settings), "smtp,smtps", settings.ca_file);
  transfer.set(CURLOPT_PROXY, "");
  if (settings.starttls || !settings.user.empty()) {
    transfer.set(CURLOPT_USE_SSL, long{CURLUSESSL_ALL});
  }
  if (!settings.user.empty()) {
    transfer.set(CURLOPT_USERNAME, settings.user.c_str());
    transfer.set(CURLOPT_PASSWORD, password.value_or("").c_str());
  }
  transfer.set(CURLOPT_MAIL_FROM, sender.c_str());
  transfer.set_list(CURLOPT_MAIL_RCPT, settings.recipients);
  // A colleague who has left must not cost the others their mail.
  transfer.set(CURLOPT_MAIL_RCPT_ALLLOWFAILS, 1L);
  transfer.set(CURLOPT_UPLOAD, 1L);
  transfer.set(CURLOPT_READFUNCTION, read_mail_text);
  transfer.set(CURLOPT_READDATA, &unsent);

  const std::string failure = transfer.perform(deadline);
  if (failure.empty()) {
    return;
  }
  const std::string server = fmt::format("{} port {}", settings.host, settings.port);
  if (unsent.empty() && transfer.status() >= 500) {
    throw Rejected(fmt::format("the mail server at {} refused the mail with status {}", server, transfer.status()));
  }
  throw std::runtime_error(fmt::format("cannot send mail through {}: {}", server, failure));
}

}  // namespace efm::notify
