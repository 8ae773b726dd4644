from relsens_lib.examples.engineering import Footing

footing = Footing(width=1.5)
inputs, g = footing.inputs, footing.limit_state
