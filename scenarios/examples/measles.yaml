# Measles by age since birth, with maternal immunity and vaccination at one year. The contacts are made up.
#
#   agesim check measles.yaml
#   agesim run measles.yaml --plot measles.png
#   agesim run measles.yaml --preset no_campaign
#   agesim r0 measles.yaml --critical coverage

description: Endemic measles by age, with vaccination at one year and a catch-up campaign.
time_unit: year

parameters:
  births: 1000
  lifespan: 75
  maternal: 0.5      # the age at which a mother's antibodies are gone
  gamma: 26          # ill for two weeks
  background: 3      # infectious contacts a year, with each year of age
  school: 20         # and so many more among those of school age
  coverage: 0.6      # of the routine dose
  catch_up: 0.2      # the part of the children aged 2 to 10 that the campaign reaches

presets:
  no_campaign: {catch_up: 0}

definitions:
  at_school(a): 5 <= a < 18
  C(a, b): background + school * at_school(a) * at_school(b)   # of one person aged a, with those aged b
  N(a): M(a) + S(a) + I(a) + R(a)
  force(a): integral(C(a, b) * I(b) / N(b), b)

# All share the clock `life`, so a move between them keeps the age. The run starts at the endemic state.
compartments:
  M: {clock: life, initial_density: endemic(M(a))}
  S: {clock: life, initial_density: endemic(S(a))}
  I: {clock: life, infected: true, initial_density: endemic(I(a))}
  R: {clock: life, initial_density: endemic(R(a))}

flows:
  - {to: M, flux: births}                    # from outside, so at age 0
  - {from: M, to: S, after: maternal}        # on a clock, `after` is an age
  - {name: infection, from: S, to: I, rate: force(a)}
  - {from: I, to: R, rate: gamma}
  - {name: vaccination, from: S, to: R, at_age: 1, fraction: coverage}   # counts in R0
  - {from: [S, I, R], after: lifespan}

# The campaign buys a quiet spell, and then come outbreaks.
events:
  - {at: 2, from: S, to: R, fraction: catch_up * (2 < a < 10)}

outputs:
  mean_age_of_cases: integral(a * I(a)) / I

simulation:
  end: 20
  every: 0.05
  profiles: {every: 0.25, age_step: 0.05, max_age: 25}
