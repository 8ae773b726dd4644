"""Our estimators of the Sobol' indices and Shapley effects, and the indices of an ordinary output."""
