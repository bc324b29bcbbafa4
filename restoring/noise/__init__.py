"""Telling noise from scene: noise is in every region of the frame, and a scene is not."""
