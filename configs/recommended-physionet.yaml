# The benchmark of the default method. Give the PhysioNet folder as DATA; add --band 0.5 40 --window 0 3 for the wide setting.
version: 1
data:
  subjects: 1-50
  runs: [4, 8, 12]
protocol: {name: cross-subject, folds: 5}
seeds: [0, 1, 2]
methods: [recommended]
