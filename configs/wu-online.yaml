# Wu et al., online: consecutive labelled trials, which alone serve the alignment.
version: 1
dataset: moabb:BNCI2014_001
data:
  sessions: 0train
  events: [left_hand, right_hand]
  band: [8, 30]
  fir_taps: 51
  window: [0.5, 3.5]
protocol:
  name: cross-subject
  labelled: [4, 8, 12, 16, 20]
  repeats: 30
  draws: consecutive
  access: calibration
methods:
  - "{,ea-,ps-}{csp,ccsp,rcsp}-{lda,clda,owar}"
