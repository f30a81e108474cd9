format: 1
description: Refine L1C, such as the mission's public files. It needs no reference.
input_level: L1C
suffix: l1c_refined
steps:
  pointing: {use: centre}
  body_mask: {margin: 2.5, subtract_wings: false}
  artifact_mask:
  stripe_subtract:
  noise_measure:
  fill_holes: {use: artifact_fill}
  background_subtract:
  image_check:
  inherited_errors:
  channel_tie:
calibrations:
  centre_fit:
  background_fit:
  channel_tie_fit:
