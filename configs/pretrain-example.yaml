# For pretrain, finetune, adapt and predict. Every key is optional; docs/reference/settings.md lists them all.
version: 1
seed: 0
data:
  band: [8, 30]
  window: [0.5, 3.5]
method:
  name: ea-shallow
  alignment: {shrinkage: 0.2}
  network:
    args: {drop_prob: 0.5}
  training: {epochs: 30, lr: 2e-3}
  finetune: {scheme: 4, lr_scale: 0.05}
