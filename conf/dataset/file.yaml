# @package _global_
dataset:
  name: file
  _target_: relerr.datasets.own_file.OwnFile
  file: null  # any table that `relerr compare` reads
  treatment: null
  outcome: null
  mu0: null  # the column of the true mean outcome without treatment
  mu1: null  # and with it
  covariates: null  # default: every other column, except IDs and those that hold the truth
  ignore: null
  clusters: null
  treated: null  # the arms' labels, where they are not 0 and 1
  control: null
  missing: error  # or drop
  sheet: null
  encoding: null
  decimal: null
repeats: 50
