# Wu et al., from the first day of BCI Competition IV 2a to the second.
version: 1
dataset: moabb:BNCI2014_001
data:
  events: [left_hand, right_hand]
  band: [8, 30]
  fir_taps: 51
  window: [0.5, 3.5]
protocol:
  name: cross-session
  labelled: [0, 4, 8, 12, 16, 20]
  repeats: 30
methods:
  - name: "{,ea-,ps-}{csp,ccsp,rcsp}-{lda,clda,war}"
    pipeline: {target_weight: 2}
