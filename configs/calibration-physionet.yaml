# The calibration curve of the default method. Give the PhysioNet folder as DATA. The labels come from two runs and the
# test is the third, because labels drawn from the test run itself would hint at the classes of its other trials.
version: 1
data:
  subjects: 1-50
  runs: [4, 8, 12]
protocol:
  name: cross-subject
  folds: 5
  target: {runs: [12]}
  calibration: {runs: [4, 8]}
  labelled: [0, 10, 20, 30]
  repeats: 2
seeds: [0, 1, 2]
methods: [recommended-adabn, recommended]
