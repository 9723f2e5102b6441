_target_: relerr.nuisance.stack.stacked.Stacked
