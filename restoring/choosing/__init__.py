"""Which image priors restore a scene, and with what weights. `choice.choose` decides that alone."""
