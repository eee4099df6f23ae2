# An outbreak in four age bands, with schools shut for six weeks. All values, the contacts too, are made up.
#
#   agesim check school-closure.yaml
#   agesim run school-closure.yaml --plot school-closure.png
#   agesim run school-closure.yaml --preset schools_open
#   agesim r0 school-closure.yaml --at-time 40 --critical transmission
#   agesim sweep school-closure.yaml --grid begin=20:80:13 --measure "final_R,peak_i[65+]" --csv

description: An outbreak in age bands, with contact matrices and a school closure.
time_unit: day

groups:
  age: [0-4, 5-17, 18-64, 65+]

parameters:
  people[age]: [6000, 16000, 60000, 18000]
  # Contacts a day. A row is one person's age, and a column (age') the age of those whom they meet.
  # Both sides count the same meetings: 16000 * 3 for school age with adults, and 60000 * 0.8 back.
  community[age, age']:
    - [1.5, 0.8, 3.0, 0.3]
    - [0.3, 2.5, 3.0, 0.45]
    - [0.3, 0.8, 6.5, 0.6]
    - [0.1, 0.4, 2.0, 2.0]
  school[age, age']:
    - [2.0, 0, 0.5, 0]
    - [0, 8.0, 0.75, 0]
    - [0.05, 0.2, 0, 0]
    - [0, 0, 0, 0]
  transmission: 0.04                     # the chance that one contact infects
  susceptibility[age]: [0.8, 1, 1, 1]
  infectious_days[age]: [5, 5, 4, 6]     # each band has its own stay
  fatality[age]: {0-4: 0.0001, 5-17: 0.00005, 18-64: 0.001, 65+: 0.02}
  seeds[age]: 10 * (age == "18-64")
  begin: 35                              # the closure
  length: 42

presets:
  schools_open: {length: 0}

definitions:
  is_open: 1 - (begin <= t < begin + length)
  contacts[age, age']: community + is_open * school
  alive[age]: S + e + i + R
  # `@` sums over age': contacts with each band, times the share of that band that is infectious.
  force[age]: transmission * susceptibility * contacts @ (i / alive)

compartments:
  S[age]: {initial: people - seeds}
  e[age]: {aged: true, infected: true, initial: seeds}
  i[age]: {aged: true, infected: true}
  R[age]: {}
  D: {}                                  # without an index, so all bands are counted together

# Each flow acts in every band.
flows:
  - {name: infection, from: S, to: e, rate: force}
  - from: e
    to: i
    after: {distribution: gamma, mean: 2, sd: 1}
  - from: i
    to: {R: 1 - fatality, D: fatality}
    after: {distribution: gamma, mean: infectious_days, sd: infectious_days / 2}

simulation: {end: 250, every: 1}
