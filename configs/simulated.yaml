# The paper's detector on SIMULATED magnetometer noise, which needs no download.
seed_everything: 0
model:
  recipe: paper
signal:
  frequency: 0.1
  harmonics: 4
  unit: cycles
data:
  window: 128
trainer:
  default_root_dir: logs/simulated
