"""The file that stores each model call, so that none is made twice."""
