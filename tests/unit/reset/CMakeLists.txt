efm_test(reset efm_config efm_reset)
# pulse_test.cpp stands in for the modem lines that a pseudo-terminal lacks, and mock_watchdog.cpp for a driver.
target_link_options(reset_test PRIVATE LINKER:--wrap=ioctl,--wrap=open,--wrap=write,--wrap=close)
