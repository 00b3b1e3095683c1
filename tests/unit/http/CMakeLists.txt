efm_test(http efm_http)
