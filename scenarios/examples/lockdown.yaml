# An outbreak in a town, with stages of realistic length and a lockdown. The values are illustrative.
#
#   agesim run lockdown.yaml --plot lockdown.png
#   agesim run lockdown.yaml --preset no_lockdown
#   agesim r0 lockdown.yaml --at-time 50 --critical reduction
#   agesim sweep lockdown.yaml --grid begin=20:80:13 --measure peak_i,final_D --csv

description: An outbreak with gamma-distributed stages and a lockdown.
time_unit: day

parameters:
  population: 100000
  seeds: 10
  reproduction: 2.5       # infections caused by one case, without a lockdown
  latent_days: 4
  infectious_days: 6
  fatality: 0.005
  begin: 45               # the lockdown
  length: 60
  reduction: 0.7          # the share of contacts that it removes
  beta: reproduction / infectious_days  # derived: it follows when --set changes its inputs

presets:
  no_lockdown: {reduction: 0}

definitions:
  # A comparison is 1 or 0. The solver steps exactly on the days when it changes.
  contacts: 1 - reduction * (begin <= t < begin + length)
  alive: S + e + i + R

compartments:
  S: {initial: population - seeds}
  # An aged compartment knows how long each person has been in it, so a stay can have any distribution.
  e: {aged: true, infected: true, initial: seeds}  # all infected on day 0
  i: {aged: true, infected: true}
  R: {}
  D: {}

flows:
  # The name records infection_rate (the incidence) and infection_total.
  - {name: infection, from: S, to: e, rate: beta * contacts * i / alive}
  - from: e
    to: i
    after: {distribution: gamma, mean: latent_days, sd: latent_days / 2}
  - from: i
    to: {R: 1 - fatality, D: fatality}
    after: {distribution: gamma, mean: infectious_days, sd: infectious_days / 2}

outputs:
  R_effective: reproduction * contacts * S / alive

simulation: {end: 365, every: 1}
