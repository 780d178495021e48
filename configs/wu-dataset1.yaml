# Wu et al., the 27 offline pipelines on BCI Competition IV data set 1. Give its folder as DATA.
version: 1
data:
  # Two subjects imagined a foot in place of the right hand. The paper pools them all the same.
  events: {left: left, right: other, foot: other}
  band: [8, 30]
  fir_taps: 51
  window: [0.5, 3.5]
protocol:
  name: cross-subject
  labelled: [0, 4, 8, 12, 16, 20]
  repeats: 30
methods:
  - "{,ea-,ps-}{csp,ccsp,rcsp}-{lda,clda,war}"
