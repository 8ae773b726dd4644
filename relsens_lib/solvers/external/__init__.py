"""Running another program as the model."""
