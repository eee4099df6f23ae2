# A leaky vaccine: it lowers the chance of infection, and less so as the years pass. The values are
# illustrative. Compartments are shares of the population.
#
#   agesim run waning-vaccine.yaml --plot waning-vaccine.png
#   agesim r0 waning-vaccine.yaml --critical booster
#   agesim sweep waning-vaccine.yaml --grid booster=0:1:21 --measure r0,endemic_I --csv

description: An endemic infection and a leaky vaccine whose protection wanes.
time_unit: year

parameters:
  mu: 1 / 70       # birth and death rate
  beta: 36         # transmission rate
  recovery: 12     # an infection lasts a month
  uptake: 0.3      # vaccination rate of the susceptible
  efficacy: 0.95   # protection just after a dose
  half_life: 8     # of that protection
  booster: 0       # rate of further doses

presets:
  boosted: {booster: 0.5}

definitions:
  # In v, the age a is the time since the last dose.
  protection(a): efficacy * exp(-log(2) * a / half_life)

compartments:
  S: {initial: 0.35}
  v: {aged: true}  # vaccination begins at t = 0
  I: {infected: true, initial: 0.001}
  R: {initial: 0.649}

flows:
  - {to: S, flux: mu}
  - {from: S, to: v, rate: uptake}
  - {from: v, to: v, rate: booster}  # whoever enters starts again at age 0
  # Each name is a pathway of R0. An exit rate may depend on age and on the epidemic at once.
  - {name: unvaccinated, from: S, to: I, rate: beta * I}
  - {name: breakthrough, from: v, to: I, rate: beta * I * (1 - protection(a))}
  - {from: I, to: R, rate: recovery}
  - {from: [S, v, I, R], rate: mu}

outputs:
  protected: integral(protection(a) * v(a))

simulation: {end: 100, every: 0.1}
