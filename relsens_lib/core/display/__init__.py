"""How results look: rounding, colours, fonts and the bar chart of indices."""
