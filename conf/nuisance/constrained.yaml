# Its settings are the network.* keys.
_target_: relerr.nuisance.network.constrained.Constrained
