efm_test(record efm_record)
