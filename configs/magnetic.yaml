# The paper's detector on the paper's recording, which `lrao fetch` downloads.
seed_everything: 0
model:
  recipe: paper
  channels: 20
  kernel: 3
  learning_rate: 1.0e-4
  weight_decay: 1.0e-5
  patience: 3
  guard: 10
signal:
  frequency: 0.1
  harmonics: 4
  unit: cycles
data:
  path: FSSP3exer14_1.mat
  window: 128
  folds: 10
  inner_folds: 9
  shuffle: true
injection:
  snr_db: -25.5
trainer:
  max_epochs: 500
  default_root_dir: logs/magnetic
