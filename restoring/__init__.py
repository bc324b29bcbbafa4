"""Beyond the stationary Gaussian: measuring the noise, image priors, choosing among them, error bars."""
