# Vaccination in campaigns, against an infection that is endemic when they begin. The values are
# illustrative. Compartments are shares of the population.
#
#   agesim run pulse-vaccination.yaml --plot pulse-vaccination.png
#   agesim run pulse-vaccination.yaml --preset sparse
#   agesim sweep pulse-vaccination.yaml --grid interval=1:8:8 --measure final_I --csv
#
# R0 leaves events out, so here it is that of the infection without campaigns.

description: Repeated vaccination campaigns, with immunity that lasts a gamma-distributed time.
time_unit: year

parameters:
  mu: 1 / 50          # birth and death rate
  beta: 12            # transmission rate
  recovery: 4         # an infection lasts three months
  first: 5            # the year of the first campaign
  interval: 2         # years between campaigns
  coverage: 0.6       # the share of the susceptible that each one reaches
  immune_years: 10

presets:
  sparse: {interval: 8, coverage: 0.3}  # too little to eliminate the infection

compartments:
  # endemic(...) is a formula's value at the endemic equilibrium.
  S: {initial: endemic(S)}
  I: {infected: true, initial: endemic(I)}
  R: {initial: endemic(R)}
  v: {aged: true}

flows:
  - {to: S, flux: mu}
  - {name: infection, from: S, to: I, rate: beta * I}
  - {from: I, to: R, rate: recovery}
  - {from: v, to: S, after: {distribution: gamma, mean: immune_years, sd: 3}}
  - {from: [S, I, R, v], rate: mu}

events:
  # An event moves people in an instant. `until` would end the campaigns.
  - {at: first, every: interval, from: S, to: v, fraction: coverage}

simulation: {end: 60, every: 0.1}
