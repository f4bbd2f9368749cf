"""From a model to draws: its density, its modes, and the sampler that covers them all."""
