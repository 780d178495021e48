# Miao et al., SDDA on BCI Competition IV 2a. The loss weights are searched on the source, never on the test day.
version: 1
dataset: moabb:BNCI2014_001
data:
  window: [-0.5, 4]
  band: [4, 38]
  fir_taps: 200
  fir_window: blackman
protocol: cross-session
methods:
  - label: ConvNet vanilla
    name: shallow
    network: &shallow {args: {}}
    training: &shallow-training {epochs: 500, batch_size: 16, lr: 1e-4, weight_decay: 0.01, validation_share: 0.2, choose_by: loss}
    adapt: &two-stages {from_scratch: true, epochs: 500, final_epochs: 300}
  - label: ConvNet SDDA
    name: ea-shallow-sdda
    normalize_trials: true
    network: *shallow
    training: *shallow-training
    adapt: &sdda
      <<: *two-stages
      grid: {center: [0, 0.2, 1, 2, 10, 15], mmd: [0, 0.02, 0.05, 0.1, 0.2, 0.5]}
  - label: EEGNet vanilla
    name: eegnet
    network: &eegnet {args: {D: 1, F2: 16, drop_prob: 0.5}}
    training: &eegnet-training {epochs: 500, batch_size: 16, lr: 1e-3, weight_decay: 0.01, validation_share: 0.2, choose_by: loss}
    adapt: *two-stages
  - label: EEGNet SDDA
    name: ea-eegnet-sdda
    normalize_trials: true
    network: *eegnet
    training: *eegnet-training
    adapt: *sdda
