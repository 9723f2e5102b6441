_target_: relerr.nuisance.oracle.Oracle
