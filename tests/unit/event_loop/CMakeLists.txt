efm_test(event_loop efm_host)
