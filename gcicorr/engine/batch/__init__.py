"""Many images at once.

From the bottom up: `workers` run tasks, and `tally` counts their results. `inputs` finds the images, and
`outputs` names their products. `tasks` is the work on one image. `calibration` keeps a database's references
up to date, `processing` is the commands ``process``, ``run`` and ``inspect``, and `maintenance` is ``caldb``.
"""
