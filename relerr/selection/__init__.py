"""`relerr.select`: learners fitted fold by fold, and compared on all the rows."""
