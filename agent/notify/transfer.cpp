#include "notify/transfer.h"

#include <fmt/core.h>

#include <algorithm>
#include <limits>
#include <stdexcept>

namespace efm::notify {
namespace {

CURL* new_curl_handle() {
  // On first use, so that an agent without mail or webhooks does not pay for it.
  static const CURLcode initialised = ::curl_global_init(CURL_GLOBAL_DEFAULT);
  CURL* handle = initialised == CURLE_OK ? ::curl_easy_init() : nullptr;
  if (handle == nullptr) {
    throw std::runtime_error("cannot initialise libcurl");
  }
  return handle;
}

std::size_t keep_start_of_reply(char* bytes, std::size_t size, std::size_t count, void* context) {
  constexpr std::size_t max_kept_bytes = 512;
  auto& reply = *static_cast<std::string*>(context);
  reply.append(bytes, std::min(size * count, max_kept_bytes - reply.size()));
  return size * count;
}

// libcurl asks at least once a second.
int abort_if_stopped(void* deadline, curl_off_t, curl_off_t, curl_off_t, curl_off_t) {
  return static_cast<const host::Deadline*>(deadline)->stop_requested() ? 1 : 0;
}

}  // namespace

Transfer::Transfer(const std::string& url, const char* protocols, const std::filesystem::path& ca_file)
    : handle_(new_curl_handle(), ::curl_easy_cleanup) {
  set(CURLOPT_URL, url.c_str());
  set(CURLOPT_PROTOCOLS_STR, protocols);
  set(CURLOPT_ERRORBUFFER, error_.data());
  set(CURLOPT_WRITEFUNCTION, keep_start_of_reply);
  set(CURLOPT_WRITEDATA, &reply_);
  set(CURLOPT_NOSIGNAL, 1L);
  // Saying goodbye to the server then falls within the time limit.
  set(CURLOPT_FORBID_REUSE, 1L);
  trust(ca_file);
}

void Transfer::trust(const std::filesystem::path& ca_file) {
  const char* const none = nullptr;
  if (!ca_file.empty()) {
    set(CURLOPT_CAINFO, ca_file.c_str());
    set(CURLOPT_CAPATH, none);
  } else if (::curl_version_info(CURLVERSION_NOW)->capath != nullptr) {
    // The system's folder yields the one certificate that is needed; its bundle would be loaded whole.
    set(CURLOPT_CAINFO, none);
  }
}

void Transfer::set_list(CURLoption option, const std::vector<std::string>& items) {
  auto& list = lists_.emplace_back(nullptr, ::curl_slist_free_all);
  for (const std::string& item : items) {
    curl_slist* head = ::curl_slist_append(list.get(), item.c_str());
    require(head != nullptr ? CURLE_OK : CURLE_OUT_OF_MEMORY);
    if (!list) {
      list.reset(head);
    }
  }
  set(option, list.get());
}

std::string Transfer::perform(const host::Deadline& deadline) {
  // To libcurl, 0 means no limit.
  set(CURLOPT_TIMEOUT_MS, std::max<long>(deadline.remaining().count(), 1));
  set(CURLOPT_NOPROGRESS, 0L);
  set(CURLOPT_XFERINFOFUNCTION, abort_if_stopped);
  set(CURLOPT_XFERINFODATA, &deadline);
  result_ = ::curl_easy_perform(handle_.get());
  set(CURLOPT_NOPROGRESS, 1L);
  if (result_ == CURLE_OK) {
    return {};
  }
  return error_.front() != '\0' ? error_.data() : ::curl_easy_strerror(result_);
}

long Transfer::status() const {
  long code = 0;
  ::curl_easy_getinfo(handle_.get(), CURLINFO_RESPONSE_CODE, &code);
  return code;
}

Duration Transfer::retry_after() const {
  curl_off_t seconds = 0;
  ::curl_easy_getinfo(handle_.get(), CURLINFO_RETRY_AFTER, &seconds);
  return std::chrono::seconds{std::clamp<curl_off_t>(seconds, 0, std::numeric_limits<int>::max())};
}

void Transfer::require(CURLcode code) {
  if (code != CURLE_OK) {
    throw std::runtime_error(fmt::format("libcurl refused a setting: {}", ::curl_easy_strerror(code)));
  }
}

}  // namespace efm::notify
