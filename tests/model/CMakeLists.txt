function(efm_model name expectation model)
  add_test(NAME model_${name} COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/check ${expectation}
    ${CMAKE_CURRENT_SOURCE_DIR}/${model}.pml ${ARGN})
  set_tests_properties(model_${name} PROPERTIES TIMEOUT 600)
endfunction()

efm_model(lease_of_three sound lease)
efm_model(lease_of_four sound lease -DVOTERS=4)
efm_model(renewal_after_revocation broken lease -DRENEW_AFTER_REVOCATION)
efm_model(tie_without_reset broken lease -DVOTERS=4 -DTIE_WITHOUT_RESET)
efm_model(synchronous_set sound synchronous)
efm_model(unlisting_at_once broken synchronous -DUNLIST_AT_ONCE)
efm_model(settling_too_early broken synchronous -DSETTLE_WITHOUT_CATCHING_UP)
