efm_test(notify efm_notify)
