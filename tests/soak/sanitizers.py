"""Collects what AddressSanitizer and UndefinedBehaviorSanitizer report, from every program on every host."""

import re

from soak.violation import Violation

_REPORT = re.compile(r"^.*(?:ERROR: \w+Sanitizer|: runtime error: ).*$", re.MULTILINE)


def is_sanitized(installation):
    return b"__asan_init" in installation.program("efm-agent").read_bytes()


def direct_reports(host):
    """Into files in the host's folder, since nobody reads what most runs of efmctl print."""
    options = f"log_path={host.dir}/sanitizer:log_suffix=.log:abort_on_error=1"
    # The library that slows disks down is loaded first.
    host.env |= {"ASAN_OPTIONS": f"{options}:verify_asan_link_order=0",
                 "UBSAN_OPTIONS": f"{options}:halt_on_error=1:print_stacktrace=1"}


def check_reports(host, log):
    """GCC's UndefinedBehaviorSanitizer writes to standard error when it runs beside the other, hence the log."""
    for text in (log, *(file.read_text(errors="replace") for file in host.dir.glob("sanitizer.*"))):
        if report := _REPORT.search(text):
            raise Violation(f"a sanitizer reports on {host}: {report[0]}")
