"""Studies: a problem stated in a YAML file, which one command turns into a report.

``spec`` reads and checks the study file, ``analysis`` does the computing, ``results`` runs the whole and stores what
it finds, and ``report`` presents that. ``files`` reads samples and measurements that other tools wrote.
"""
