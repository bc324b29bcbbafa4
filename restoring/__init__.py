"""The engine, from checked arrays to a restored scene. `engine.restore` shows its steps."""
