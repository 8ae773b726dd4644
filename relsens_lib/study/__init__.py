"""Studies: a problem stated in a YAML file, which one command turns into a report.

``spec`` reads and checks the study file. ``results`` runs the study and stores what it finds: ``answers`` has the
analyses in their order, and ``analysis`` turns the study's keys into their arguments. ``report`` presents the results.
``files`` reads samples and measurements that other tools wrote.
"""
