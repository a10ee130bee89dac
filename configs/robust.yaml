# The default recipe, on SIMULATED noise. Add --data.path FILE for a recording.
seed_everything: 0
model:
  recipe: robust
signal:
  frequency: 0.1
  harmonics: 4
  unit: cycles
data:
  window: 128
