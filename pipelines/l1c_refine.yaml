format: 1
description: Refine L1C, such as the mission's public files. It needs no reference.
input_level: L1C
suffix: l1c_refined
steps:
  body_mask: {margin: 2.5, subtract_wings: false}
  artifact_mask:
  stripe_subtract:
  noise_measure:
  fill_holes: {use: artifact_fill}
  background_subtract:
  channel_tie:
calibrations:
  background_fit:
  channel_tie_fit:
