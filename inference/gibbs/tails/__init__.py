"""The Gibbs sweep for images and noises with heavy tails."""
