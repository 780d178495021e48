version: 2
data: {resample: 128}
sources:
  - {path: physionet, subjects: 1-9, runs: "4,8,12", events: {T1: left, T2: right}}
  - {path: "moabb:Cho2017", name: gist, unit: uV}
method:
  name: ea-shallow
  alignment: {shrinkage: 0.1}
  network: {name: CBraMod, pretrained: {name: braindecode/cbramod-pretrained, sfreq: 200}}
  search:
    candidates: 12
    share: 0.2
    labelled: 10
    ranges:
      training.lr: {low: 1e-4, high: 1e-2, log: true}
      finetune.scheme: [1, 4]
