"""Benchmarks, downloads and users' tables, turned into validated samples."""
