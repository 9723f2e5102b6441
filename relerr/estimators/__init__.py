"""Candidate CATE estimators, behind EconML's `fit` and `effect`."""
