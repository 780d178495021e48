# Wu et al., the 27 offline cross-subject pipelines on BCI Competition IV 2a.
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
  labelled: [0, 4, 8, 12, 16, 20]
  repeats: 30
methods:
  - "{,ea-,ps-}{csp,ccsp,rcsp}-{lda,clda,war}"
  - label: "{name} 6 of 20"
    name: ea-rcsp-war
    pipeline: {n_filters: 20}
    grid:
      pipeline.selection: [relieff, crelieff]
