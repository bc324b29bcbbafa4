"""Denoising by patches: local transforms, and groups of similar patches."""
