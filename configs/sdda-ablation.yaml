# The accretion and ablation rows of Miao et al., on simulated sessions with drift and fixed loss weights.
# "Preprocessing" is trial normalisation and Euclidean alignment. Give other DATA to run the rows on it.
version: 1
dataset: simulated:subjects=4,sessions=2,runs=4
protocol: cross-session
seeds: [0, 1, 2, 3, 4]
methods:
  - &vanilla
    label: vanilla
    name: shallow
    training: {epochs: 20, batch_size: 16, validation_share: 0.2}
    adapt: &stages {from_scratch: true, epochs: 20, final_epochs: 10}
  - {<<: *vanilla, label: vanilla + preprocessing, name: ea-shallow, normalize_trials: true}
  - {<<: *vanilla, label: vanilla + centre, adapt: {<<: *stages, losses: {center: 1}}}
  - {<<: *vanilla, label: vanilla + MMD, adapt: {<<: *stages, losses: {mmd: 0.2}, batch_norm: target}}
  - &sdda {<<: *vanilla, label: SDDA, name: ea-shallow-sdda, normalize_trials: true}
  - {<<: *sdda, label: SDDA - preprocessing, name: shallow-sdda, normalize_trials: false}
  - {<<: *sdda, label: SDDA - centre, adapt: {<<: *stages, losses: {mmd: 0.2}}}
  - {<<: *sdda, label: SDDA - MMD, adapt: {<<: *stages, losses: {center: 1}, batch_norm: source}}
