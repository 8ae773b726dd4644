"""The distribution of one input. Start with ``marginal``, which maps its values to normal scores and back."""
