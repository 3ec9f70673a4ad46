"""An estimator's filters, and the recursion that moves them between refinements."""
