format: 1
title: A wall under simulated measurements of two loads
inputs:
  S: {distribution: normal, data: loads.csv}
  W: {distribution: normal, data: loads.csv}
  R: {distribution: lognormal, mean: 220, cov: 0.1}
copulas:
  - {inputs: [S, W], family: gaussian, data: loads.csv}
failure: S + W > R
size: 300
seed: 1
target: {pf: 1e-4}
