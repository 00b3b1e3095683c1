#pragma once

namespace efm::http {

extern const char* const status_html;
extern const char* const status_css;
extern const char* const status_js;

}  // namespace efm::http
