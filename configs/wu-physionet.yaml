# A counterpart of wu-offline.yaml. Give the PhysioNet folder as DATA.
version: 1
data:
  subjects: 1-50
  runs: [4, 8, 12]
  band: [8, 30]
  fir_taps: 51
  window: [0.5, 3.5]
protocol:
  name: cross-subject
  labelled: [0, 4, 12, 20]
  repeats: 5
methods:
  - "{,ea-,ps-}{csp,ccsp,rcsp}-{lda,clda,war}"
