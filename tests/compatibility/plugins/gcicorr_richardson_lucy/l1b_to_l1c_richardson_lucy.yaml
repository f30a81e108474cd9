format: 1
description: The default pipeline, with Richardson-Lucy as its deblur.
extends: l1b_to_l1c
steps:
  deblur: {use: richardson_lucy}
