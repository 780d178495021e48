# The default method with one setting of its training changed. Give the PhysioNet folder as DATA.
version: 1
data:
  subjects: 1-50
  runs: [4, 8, 12]
protocol: {name: cross-subject, folds: 5}
methods:
  - recommended
  - {name: recommended, label: without covariance member, ensemble: {covariance_share: 0}}
  - {name: recommended, label: without networks, ensemble: {covariance_share: 1}, training: {epochs: 1}}
  - {name: recommended, label: without alignment per run, alignment: {per: session}}
  - {name: recommended, label: without mirror images, training: {reflect: false}, ensemble: {reflect: false}}
  - {name: recommended, label: without batches of one domain, training: {batches: mixed}}
  - {name: recommended, label: without shrinkage, alignment: {shrinkage: 0}}
  - {name: recommended, label: without strong weight decay, training: {weight_decay: 0.05}}
  - {name: recommended, label: with 30 epochs, training: {epochs: 30}}
  - {name: recommended, label: with 3 seeds, ensemble: {seeds: 3}}
  - {name: recommended, label: "with EEGNet, not ShallowConvNet", network: eegnet}
