# Adaptation without labels, for EEGNet. Give the PhysioNet folder as DATA; add --access online for the online rows.
version: 1
data:
  subjects: 1-50
  runs: [4, 8, 12]
protocol: {name: cross-subject, folds: 5}
methods: [eegnet, eegnet-adabn, ea-eegnet, ea-eegnet-adabn, ea-eegnet-sdda, ea-eegnet-mcc]
