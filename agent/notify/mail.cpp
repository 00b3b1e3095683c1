#include "notify/mail.h"

#include <fmt/chrono.h>
#include <fmt/format.h>

#include <algorithm>
#include <stdexcept>
#include <utility>

#include "config/secrets/base64.h"
#include "core/base/text.h"
#include "host/net/resolver.h"
#include "host/text.h"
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
constexpr std::size_t max_smtp_reply_bytes = 300;
constexpr Duration max_own_name_time = std::chrono::seconds{2};

// Left to itself, libcurl prefers Kerberos, for which the agent has no ticket. TLS protects the plain methods, and they
// work however the server stores its passwords, so the others are only for a server that offers neither.
constexpr const char* plain_logins = "AUTH=PLAIN;AUTH=LOGIN";
constexpr const char* hashed_logins = "AUTH=CRAM-MD5;AUTH=DIGEST-MD5;AUTH=NTLM";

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
    words.push_back(fmt::format("=?UTF-8?B?{}?=", config::to_base64(piece)));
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
    text += config::to_base64(std::string_view(lines).substr(start, bytes_per_base64_line)) + "\r\n";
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

// libcurl greets with the URL's path.
std::string mail_server_url(const config::MailSettings& settings, const std::string& greeting) {
  const bool is_v6 = settings.host.find(':') != std::string::npos;
  return fmt::format("{}://{}:{}/%{:02X}", settings.port == smtps_port ? "smtps" : "smtp",
                     is_v6 ? "[" + settings.host + "]" : settings.host, settings.port,
                     fmt::join(std::vector<unsigned char>(greeting.begin(), greeting.end()), "%"));
}

bool is_full_name(const std::string& name) {
  return contains(name, ".") && !name.starts_with("localhost") && !host::IpAddress::parse(name) &&
         to_lower(name).find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789.-") == std::string::npos;
}

std::size_t read_mail_text(char* buffer, std::size_t size, std::size_t count, void* context) {
  auto& unsent = *static_cast<std::string_view*>(context);
  const std::size_t copied = unsent.copy(buffer, size * count);
  unsent.remove_prefix(copied);
  return copied;
}

// What the server said. libcurl tells that only to a debugging function, which also sees the password: no command is
// kept.
struct MailDialogue {
  enum class Topic { recipient, goodbye, other };

  Topic topic = Topic::other;
  bool has_tried_login = false;
  bool found_no_login_method = false;
  bool has_sent_text = false;
  std::vector<std::string> recipient_replies;
  std::string last_reply;  // To any other command.
  std::string error;       // libcurl's; empty if the server took the mail for at least one recipient.

  void note_command(std::string_view command) {
    has_tried_login = has_tried_login || command.starts_with("AUTH ");
    topic = command.starts_with("QUIT") ? Topic::goodbye : Topic::other;
    if (command.starts_with("RCPT TO:")) {
      topic = Topic::recipient;
    }
  }

  void note_reply(std::string_view line) {
    const bool is_continued = line.size() > 3 && line[3] == '-';
    if (is_continued || topic == Topic::goodbye) {
      return;
    }
    std::string& kept =
        std::exchange(topic, Topic::other) == Topic::recipient ? recipient_replies.emplace_back() : last_reply;
    kept = host::shorten(host::one_line(host::trim(line)), max_smtp_reply_bytes);
  }
};

int follow_dialogue(CURL* /*handle*/, curl_infotype type, char* bytes, std::size_t size, void* context) {
  auto& dialogue = *static_cast<MailDialogue*>(context);
  if (type == CURLINFO_HEADER_OUT) {
    dialogue.note_command({bytes, size});
  } else if (type == CURLINFO_HEADER_IN) {
    dialogue.note_reply({bytes, size});
  }
  return 0;
}

struct Envelope {
  std::string greeting;
  std::string sender;
  std::vector<std::string> recipients;
  std::string text;
};

MailDialogue submit_mail(const config::MailSettings& settings, const std::string& password, const char* logins,
                         const Envelope& envelope, const host::Deadline& deadline) {
  MailDialogue dialogue;
  std::string_view unsent = envelope.text;
  Transfer transfer(mail_server_url(settings, envelope.greeting), "smtp,smtps", settings.ca_file);
  transfer.set(CURLOPT_PROXY, "");
  if (settings.starttls || !settings.user.empty()) {
    transfer.set(CURLOPT_USE_SSL, long{CURLUSESSL_ALL});
  }
  if (!settings.user.empty()) {
    transfer.set(CURLOPT_USERNAME, settings.user.c_str());
    transfer.set(CURLOPT_PASSWORD, password.c_str());
    transfer.set(CURLOPT_LOGIN_OPTIONS, logins);
  }
  transfer.set(CURLOPT_MAIL_FROM, envelope.sender.c_str());
  transfer.set_list(CURLOPT_MAIL_RCPT, envelope.recipients);
  // A colleague who has left must not cost the others their mail.
  transfer.set(CURLOPT_MAIL_RCPT_ALLLOWFAILS, 1L);
  transfer.set(CURLOPT_UPLOAD, 1L);
  transfer.set(CURLOPT_READFUNCTION, read_mail_text);
  transfer.set(CURLOPT_READDATA, &unsent);
  transfer.set(CURLOPT_DEBUGFUNCTION, follow_dialogue);
  transfer.set(CURLOPT_DEBUGDATA, &dialogue);
  transfer.set(CURLOPT_VERBOSE, 1L);

  dialogue.error = transfer.perform(deadline);
  transfer.set(CURLOPT_VERBOSE, 0L);
  dialogue.found_no_login_method = transfer.result() == CURLE_LOGIN_DENIED && !dialogue.has_tried_login;
  dialogue.has_sent_text = unsent.empty();
  return dialogue;
}

// Otherwise the server may object to this client, as with "relaying denied", and the mail waits until that is mended.
bool blames_the_mailbox(const std::string& reply) {
  const int status = to_number<int>(std::string_view(reply).substr(0, 3)).value_or(0);
  const bool is_about_policy = contains(reply, " 5.7.") || contains(to_lower(reply), "relay");
  return status >= 550 && status <= 553 && (contains(reply, " 5.1.1") || !is_about_policy);
}

std::optional<Failure> failure_of_recipient(const MailDialogue& dialogue, std::size_t index,
                                            const std::string& server) {
  if (index < dialogue.recipient_replies.size() && !dialogue.recipient_replies[index].starts_with('2')) {
    const std::string& reply = dialogue.recipient_replies[index];
    const bool is_final = reply.starts_with('5') && (dialogue.error.empty() || blames_the_mailbox(reply));
    return Failure{is_final ? Failure::Kind::refused : Failure::Kind::unavailable,
                   fmt::format("the mail server at {} answered for this recipient: {}", server, reply)};
  }
  if (dialogue.error.empty()) {
    return std::nullopt;
  }
  const std::string& reply = dialogue.last_reply;
  if (dialogue.has_sent_text && reply.starts_with('5')) {
    return Failure{Failure::Kind::rejected, fmt::format("the mail server at {} refused the mail: {}", server, reply)};
  }
  if (dialogue.found_no_login_method) {
    return Failure{.cause = fmt::format("the mail server at {} offers no login with a password", server)};
  }
  const bool has_complained = reply.starts_with('4') || reply.starts_with('5');
  return Failure{.cause = fmt::format("cannot send mail through {}: {}{}", server, dialogue.error,
                                      has_complained ? "; it answered: " + reply : "")};
}

}  // namespace

std::string greeting_name(const std::string& host_name, const std::string& node, const host::Deadline& deadline) {
  for (const std::string& name : {host_name, node}) {
    if (is_full_name(name)) {
      return name;
    }
  }
  try {
    const host::IpAddress address = host::resolve_or_recall(node, deadline).front();
    return fmt::format("[{}{}]", address.is_v6() ? "IPv6:" : "", address.to_string());
  } catch (const std::runtime_error&) {
    return node;  // Most servers take any name.
  }
}

std::map<std::string, Failure> send_mail(const config::MailSettings& settings,
                                         const std::optional<std::string>& password,
                                         const std::vector<std::string>& recipients, const Message& message,
                                         const host::Deadline& deadline) {
  const std::string sender = substitute(settings.from, {{'h', host::host_name()}});
  require_mail_address(sender);
  std::ranges::for_each(settings.recipients, require_mail_address);
  const std::string host_name = host::full_host_name(deadline.within(max_own_name_time));
  const Envelope envelope{greeting_name(host_name, message.node, deadline.within(max_own_name_time)), sender,
                          recipients, render_mail(sender, settings.recipients, message)};

  MailDialogue dialogue = submit_mail(settings, password.value_or(""), plain_logins, envelope, deadline);
  if (dialogue.found_no_login_method) {
    dialogue = submit_mail(settings, password.value_or(""), hashed_logins, envelope, deadline);
  }
  const std::string server = fmt::format("{} port {}", settings.host, settings.port);
  std::map<std::string, Failure> failures;
  for (std::size_t index = 0; index < recipients.size(); ++index) {
    if (auto failure = failure_of_recipient(dialogue, index, server)) {
      failures[recipients[index]] = std::move(*failure);
    }
  }
  return failures;
}

}  // namespace efm::notify
