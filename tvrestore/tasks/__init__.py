"""Each task, from a request and samples of the data to a plan. What the tasks share lies beside them."""
