version: 1
trials: 30
classes: [left, right, rest]
timing:
  fixation: [3, 3.5]
  cue: 5
  feedback: 2
runs_without_feedback: 2
tone: true
feedback_during_imagery: true
seed: 7
