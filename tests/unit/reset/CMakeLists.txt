efm_test(reset efm_config efm_reset)
# A pseudo-terminal has no modem lines, so pulse_test.cpp stands in for them.
target_link_options(reset_test PRIVATE LINKER:--wrap=ioctl)
