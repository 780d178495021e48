# A small counterpart of zhang.yaml. Give the PhysioNet folder as DATA.
version: 1
data:
  subjects: 1-50
  runs: [4, 8, 12]
  band: [0.5, 40]
  window: [0, 3]
protocol:
  name: cross-subject
  folds: 5
  calibration: {runs: [4, 8]}
  target: {runs: 12}
  labelled: [0, 15, 30]
  draws: chronological
  access: calibration
methods:
  - {label: subject-independent, name: deep4}
  - {label: subject-specific, name: deep4, target_only: true}
  - label: adaptive
    name: deep4-finetune
    grid:
      finetune.scheme: [1, 2, 3, 4, 5]
