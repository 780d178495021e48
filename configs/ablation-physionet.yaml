# The default method with one thing taken away or added. Give the PhysioNet folder as DATA.
version: 1
data:
  subjects: 1-50
  runs: [4, 8, 12]
protocol: {name: cross-subject, folds: 5}
methods:
  - recommended
  - {name: recommended, label: without tangent member, ensemble: {tangent_share: 0}}
  - {name: recommended, label: without networks, ensemble: {tangent_share: 1}, training: {epochs: 1}}
  - {name: recommended, label: without alignment per run, alignment: {per: session}}
  - {name: recommended, label: without mirror images, training: {reflect: false}, ensemble: {reflect: false}}
  - {name: recommended, label: without mirrored member, ensemble: {reflect: false}}
  - {name: recommended, label: without batches of one domain, training: {batches: mixed}}
  - {name: recommended, label: without time weights, ensemble: {tangent_decay: null}}
  - {name: recommended, label: without shrinkage, alignment: {shrinkage: 0}}
  - {name: recommended, label: without strong weight decay, training: {weight_decay: 0.05}}
  - {name: recommended, label: with 30 epochs, training: {epochs: 30}}
  - {name: recommended, label: with 3 seeds, ensemble: {seeds: 3}}
  - {name: recommended, label: with weight averaging, training: {average_share: 0.5}}
  - {name: recommended, label: with time crops, training: {crop_seconds: 0.1}}
  - name: recommended
    label: with channel dropout
    training: {augmentations: [{name: ChannelsDropout, args: {p_drop: 0.1}}]}
  - {name: recommended, label: "with 10 filters, not 40", network: {args: {n_filters_time: 10, n_filters_spat: 10}}}
  - {name: recommended, label: "with EEGNet, not ShallowConvNet", network: eegnet}
  - {name: recommended-mcc, label: with MCC, adapt: {epochs: 1, final_epochs: 0}}
