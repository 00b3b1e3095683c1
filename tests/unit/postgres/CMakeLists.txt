efm_test(postgres efm_postgres)
