version: 2
sources:
  - simulated
  - {path: "simulated:seed=1", channels: "C3,Cz,C4"}
protocol: cross-dataset
methods:
  - name: ea-shallow-finetune
    grid:
      finetune.lr_scale: [1, 0.1, 0.05, 0.01]
      finetune.scheme: [1, 2, 3, 4, 5]
  - name: ts-lr
  - name: ea-ccsp-clda
    search: {ranges: {pipeline.n_filters: [2, 4]}}
