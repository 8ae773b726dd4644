"""Input models: maps between physical values x and independent standard normals u, in any ordering of the inputs.

Start with ``base.py``, which defines the interface, and ``nataf.py``, which is the model that most problems use.
"""
