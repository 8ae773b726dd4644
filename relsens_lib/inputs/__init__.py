"""Input models: maps between physical values x and independent standard normals u, in any ordering of the inputs.

Start with ``base.py``, which defines the interface. The package has five layers, each of which uses only those before:

1. ``marginals``: the distribution of one input.
2. ``block`` and ``base``: the transform of several inputs. The paper's samplers and estimator need no more.
3. ``dependence``: the kinds of block. ``dependence/gaussian.py`` is the one that most problems use.
4. ``fitting``: marginals and dependence from measurements.
5. ``laws``, ``nataf``, ``vine`` and ``from_openturns`` take what a user states or has measured, and ``description``
   puts that back into words.
"""
