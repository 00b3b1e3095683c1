#include "config/syntax/text_file.h"

#include <fmt/core.h>
#include <iconv.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <system_error>

#include "config/syntax/text.h"
#include "core/base/text.h"
#include "host/error.h"
#include "host/files/files.h"

namespace efm::config {
namespace {

using namespace std::string_view_literals;

struct Encoding {
  const char* name;
  std::string_view byte_order_mark;
  // Of the first character's bytes, those that are zero if it is ASCII.
  std::string_view ascii_shape;
};

// The wider ones come first, because their marks begin like the narrower ones'.
constexpr std::array wide_encodings = {
    Encoding{"UTF-32LE", "\xFF\xFE\0\0"sv, "x000"},
    Encoding{"UTF-32BE", "\0\0\xFE\xFF"sv, "000x"},
    Encoding{"UTF-16LE", "\xFF\xFE", "x0"},
    Encoding{"UTF-16BE", "\xFE\xFF", "0x"},
};

constexpr std::string_view utf8_byte_order_mark = "\xEF\xBB\xBF";
constexpr char dos_end_of_file = '\x1A';

const Encoding* find_wide_encoding(std::string_view bytes) {
  std::string shape;
  for (const char byte : bytes.substr(0, 4)) {
    shape += byte == '\0' ? '0' : 'x';
  }
  const auto* found = std::ranges::find_if(wide_encodings, [&](const Encoding& encoding) {
    return bytes.starts_with(encoding.byte_order_mark) || shape.starts_with(encoding.ascii_shape);
  });
  return found == wide_encodings.end() ? nullptr : found;
}

// Gives nothing unless all of `bytes` is valid in `encoding`.
std::optional<std::string> to_utf8(std::string bytes, const char* encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding);
  if (converter == reinterpret_cast<iconv_t>(-1)) {
    return std::nullopt;
  }
  constexpr std::size_t most_growth = 3;
  std::string text(bytes.size() * most_growth, '\0');
  char* input = bytes.data();
  char* output = text.data();
  std::size_t input_left = bytes.size();
  std::size_t output_left = text.size();
  iconv(converter, &input, &input_left, &output, &output_left);
  iconv_close(converter);
  if (input_left != 0) {
    return std::nullopt;
  }
  text.resize(text.size() - output_left);
  return text;
}

// Ends each line in "\n", where it ended in "\r", "\r\n" or, after two conversions, "\r\r\n".
std::string unify_line_ends(std::string_view text) {
  std::string unified;
  std::size_t returns = 0;
  for (const char c : text) {
    if (c == '\r') {
      ++returns;
      continue;
    }
    unified.append(c == '\n' ? 0 : returns, '\n');
    unified += c;
    returns = 0;
  }
  return unified;
}

std::optional<std::string> decode_line(std::string_view line, const Place& place, Diagnostics& diagnostics) {
  if (line.find('\0') != std::string_view::npos) {
    diagnostics.error(place, "this is not text: it holds a zero byte. Check the path, or save the file as UTF-8.");
    return std::nullopt;
  }
  if (auto text = to_utf8(std::string{line}, "UTF-8")) {
    return text;
  }
  auto text = to_utf8(std::string{line}, "WINDOWS-1252");
  if (!text) {
    text = to_utf8(std::string{line}, "ISO-8859-1");  // It has a meaning for every byte.
  }
  if (!text) {
    diagnostics.error(place, "this line is not UTF-8, and this system cannot convert it. Save the file as UTF-8.");
  } else if (!trim_leading_blanks(*text).starts_with('#')) {
    diagnostics.warn(place, "this line is not UTF-8 and is read as Latin-1. Save the file as UTF-8 to be sure.");
  }
  return text;
}

}  // namespace

std::optional<std::string> decode_text(std::string_view bytes, const std::filesystem::path& file,
                                       Diagnostics& diagnostics) {
  std::optional<std::string> narrow{bytes};
  if (const Encoding* wide = find_wide_encoding(bytes)) {
    narrow = to_utf8(std::string{bytes}, wide->name);
    if (!narrow) {
      diagnostics.error({file}, fmt::format("the file begins like {} but is not. Save it as UTF-8.", wide->name));
      return std::nullopt;
    }
  }
  std::string_view body = *narrow;
  while (body.starts_with(utf8_byte_order_mark)) {
    body.remove_prefix(utf8_byte_order_mark.size());
  }
  if (body.ends_with(dos_end_of_file)) {
    body.remove_suffix(1);
  }

  const std::string unified = unify_line_ends(body);
  std::string text;
  Place place{file};
  for (const std::string_view line : split_at('\n', unified)) {
    ++place.line;
    const auto decoded = decode_line(line, place, diagnostics);
    if (!decoded) {
      return std::nullopt;
    }
    text += *decoded + '\n';
  }
  return text;
}

std::optional<std::string> read_text_file(const std::filesystem::path& file, Diagnostics& diagnostics) {
  try {
    return decode_text(host::read_file(file, max_text_file_bytes), file, diagnostics);
  } catch (const std::system_error& error) {
    diagnostics.error({file}, fmt::format("cannot read the file: {}. It must be a text file of at most {} KB that "
                                          "this user may read.",
                                          error.code().message(), max_text_file_bytes / 1024));
    return std::nullopt;
  }
}

void write_text_file(const std::filesystem::path& file, std::string_view text, const std::filesystem::path& model) {
  struct stat status {};
  const bool has_model = stat(model.c_str(), &status) == 0 && S_ISREG(status.st_mode);
  host::write_file_durably(file, text, {.mode = has_model ? status.st_mode & DEFFILEMODE : 0644});
  if (has_model && host::is_root() && lchown(file.c_str(), status.st_uid, status.st_gid) != 0) {
    host::throw_errno("cannot set the owner of {}", file.string());
  }
}

}  // namespace efm::config
