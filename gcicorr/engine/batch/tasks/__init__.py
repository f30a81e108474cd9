"""The work on one image or one file. It runs on any worker, and never opens the database's index."""

from gcicorr.engine.batch.tasks.job import Job, library_for_workers
from gcicorr.engine.batch.tasks.product import (
    DailyTask,
    ProductTask,
    assemble_daily,
    make_product_or_day,
    product_fingerprint,
)
from gcicorr.engine.batch.tasks.summary import Summaries, SummaryTask, summarize

__all__ = [
    "DailyTask",
    "Job",
    "ProductTask",
    "Summaries",
    "SummaryTask",
    "assemble_daily",
    "library_for_workers",
    "make_product_or_day",
    "product_fingerprint",
    "summarize",
]
