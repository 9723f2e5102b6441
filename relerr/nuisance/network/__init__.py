"""The paper's network: one warm start per split, then one copy per pair."""
