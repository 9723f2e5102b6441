"""Whom to treat: the terms, the allocation, a policy's value, the rule and the advice."""
