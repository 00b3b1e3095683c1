efm_test(host efm_host)
