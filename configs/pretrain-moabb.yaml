# A base from four large, open data sets of imagined left and right hand movements in MOABB: 302 people on four caps.
#
#   eegda pretrain --config pretrain-moabb --out base.safetensors
#
# This has not been run. It is checked against MOABB's metadata only. MOABB downloads the recordings, which are large.
# Each data set has its own licence, and its authors ask to be cited.
version: 2
data:
  events: {left_hand: left, right_hand: right}
  window: [0.5, 3.0] # MOABB gives the task of PhysionetMI and Cho2017 as 3 s long.
  resample: 160
sources:
  - {path: "moabb:PhysionetMI", runs: 0-2} # 109 people. Its other runs are of both fists and both feet.
  - {path: "moabb:Dreyer2023"} # 87 people
  - {path: "moabb:Lee2019_MI"} # 54 people
  - {path: "moabb:Cho2017"} # 52 people
