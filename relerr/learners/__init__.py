"""CATE learners built on the relative error."""
