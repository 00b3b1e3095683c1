#pragma once

#include <curl/curl.h>

#include <array>
#include <filesystem>
#include <memory>
#include <string>
#include <vector>

#include "host/loop/deadline.h"

namespace efm::notify {

// One exchange with a server through libcurl, on a connection of its own.
class Transfer {
 public:
  // `protocols` is a list such as "http,https". An empty `ca_file` means the system's authorities.
  Transfer(const std::string& url, const char* protocols, const std::filesystem::path& ca_file);
  Transfer(const Transfer&) = delete;
  Transfer& operator=(const Transfer&) = delete;

  template <typename Value>
  void set(CURLoption option, Value value) {
    require(::curl_easy_setopt(handle_.get(), option, value));
  }
  void set_list(CURLoption option, const std::vector<std::string>& items);

  // Returns why it failed, or nothing if it did not.
  std::string perform(const host::Deadline& deadline);
  CURLcode result() const { return result_; }
  // The server's last status code, or 0.
  long status() const;
  // What its header Retry-After asks for, or 0.
  Duration retry_after() const;
  // How the body of its answer begins.
  const std::string& reply() const { return reply_; }

 private:
  static void require(CURLcode code);
  void trust(const std::filesystem::path& ca_file);

  CURLcode result_ = CURLE_OK;
  // The handle points into these, so it is destroyed first.
  std::string reply_;
  std::array<char, CURL_ERROR_SIZE> error_{};
  std::vector<std::unique_ptr<curl_slist, void (*)(curl_slist*)>> lists_;
  std::unique_ptr<CURL, void (*)(CURL*)> handle_;
};

}  // namespace efm::notify
